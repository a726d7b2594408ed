"""Turns what MTConnect agents and gateways report into the events of the twin."""

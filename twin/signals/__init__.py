"""Turns the signals of a control into the events of a machine."""

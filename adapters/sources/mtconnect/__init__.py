"""Reads MTConnect: the messages of agents, and recordings."""

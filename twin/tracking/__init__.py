"""Turns events into machine states, edge lives and an account of time. Nothing is learned here."""

"""Turns the learned life laws into recommendations that stay inside the limits of the cell file."""

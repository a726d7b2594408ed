"""Fitting a tool log, optimising and what-if studies, as functions that the commands and notebooks share."""

"""Reads tool logs: tables with one row for each edge that a shop has used."""

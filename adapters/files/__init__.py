"""Reads the files that `twin import` takes: events and tool logs."""

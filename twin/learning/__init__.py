"""Fits life laws to the recorded edges, and calibrates the cell with what its machines have reported."""

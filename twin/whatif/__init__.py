"""Runs what-if studies, which simulate the cell many times as it is and as it might be."""

"""The tests lie like the source. Those of the whole loop are in e2e/."""

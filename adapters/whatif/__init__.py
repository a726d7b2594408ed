"""The inputs, worker processes and output of what-if studies."""

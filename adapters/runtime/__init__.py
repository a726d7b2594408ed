"""The running service: it stores events, keeps the machine states, advises and publishes."""

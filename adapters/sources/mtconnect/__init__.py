"""MTConnect: agents' messages and recordings."""

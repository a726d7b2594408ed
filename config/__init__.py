"""Cell files, shipped examples and Mosquitto's configuration."""

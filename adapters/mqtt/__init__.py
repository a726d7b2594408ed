"""The MQTT connections of the twin and of the simulated machines."""

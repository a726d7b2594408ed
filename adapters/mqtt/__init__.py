"""MQTT for the twin and for simulated machines."""

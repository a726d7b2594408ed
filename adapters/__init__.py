"""Everything that touches the outside: command line, MQTT, HTTP and files."""

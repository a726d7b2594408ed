"""Everything that touches the outside: command line, MQTT, HTTP and files."""

import twin  # noqa: F401 (it installs the old names)

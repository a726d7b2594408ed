"""Cell files, shipped examples and Mosquitto's configuration."""

import twin  # noqa: F401 (it installs the old names)

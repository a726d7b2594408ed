"""The SQL store: the event log, what was set aside, advice, reports, and what is derived from the log."""

import twin  # noqa: F401 (it installs the old names)

"""The SQL store: the event log, what was set aside, and the advice given."""

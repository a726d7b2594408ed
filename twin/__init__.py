"""The domain: no I/O, no clock, no global random state."""

from twin import old_names

old_names.install()

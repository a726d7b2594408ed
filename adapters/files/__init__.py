"""Tool logs and event files."""

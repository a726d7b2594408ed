"""Charts, templates and wording, shared by the command line, the pages and the reports."""

"""The trace format, its writer and its reader. docs/reference/trace-format.md specifies it."""

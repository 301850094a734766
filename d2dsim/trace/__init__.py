"""The trace format, its writer and its reader. docs/trace-format.md is the specification."""

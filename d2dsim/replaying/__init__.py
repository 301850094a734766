"""Runs the real nodes again on a channel that plays back a trace."""

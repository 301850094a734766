"""Protocols side by side on the same cells."""

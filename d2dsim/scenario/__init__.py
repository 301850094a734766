"""Scenarios: their schema, reading and checking them, and building a cell from one."""

"""Telling whether two processes, or a process and a store, hold the same code."""

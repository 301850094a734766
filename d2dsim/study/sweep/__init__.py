"""Sweeps: a grid of scenarios, replicated, stored and summarized."""

"""Matplotlib styles, by the names `d2dsim.styles.screen` and `d2dsim.styles.column`."""

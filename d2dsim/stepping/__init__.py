"""A run that a script advances and watches: `d2dsim.start`."""

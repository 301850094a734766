"""The parts of the search for the best powers of links that interfere."""

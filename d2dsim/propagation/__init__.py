"""Models of path loss: the interface, and the built-in ones."""

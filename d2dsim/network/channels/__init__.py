"""The control channels, which decide when each copy of a frame arrives, or that it is lost."""

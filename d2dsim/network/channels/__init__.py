"""The medium, and what happens to a copy of a frame: delay, loss, the radio and faults."""

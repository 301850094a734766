"""What the fault campaign and the exploration of fault patterns are made of."""

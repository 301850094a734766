"""The roles in time: SimPy processes for the nodes, control channels, retries and faults."""

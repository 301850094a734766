"""What a run achieved and what it cost: the optimum, invariants, timing and overhead."""

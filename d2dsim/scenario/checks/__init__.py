"""What a scenario must keep to, and what it may hold but probably should not."""

"""When the microBS of a block negotiates."""

"""Methods that give out the resource blocks, before each block negotiates its power."""

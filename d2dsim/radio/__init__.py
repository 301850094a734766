"""The physical layer as pure functions: geometry, path loss, fading, interference, block errors."""

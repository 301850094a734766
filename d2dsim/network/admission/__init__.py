"""Who gets which block, where that is negotiated. Its frames are on block 0, `CELL_WIDE`."""

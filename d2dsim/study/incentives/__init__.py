"""What lying gains a link, found through the real protocol."""

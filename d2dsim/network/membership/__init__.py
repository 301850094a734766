"""Who is on a block of a timeline: a link holds a lease, and the microBS keeps a roster."""

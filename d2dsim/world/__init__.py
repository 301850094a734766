"""What is physically so: places, resource blocks, gains and interference."""

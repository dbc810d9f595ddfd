"""What follows from the trees of a process: structure, dependencies and conversions."""

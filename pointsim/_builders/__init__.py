"""Functions that write a `Process`."""

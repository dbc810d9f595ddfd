"""The same process as counts, individuals or particles."""

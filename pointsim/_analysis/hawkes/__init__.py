"""The structure and stability of linear Hawkes processes."""

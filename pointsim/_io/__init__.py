"""Loading a model from a file or from the catalogue."""

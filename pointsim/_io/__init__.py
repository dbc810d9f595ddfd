"""Model files and results, in and out."""

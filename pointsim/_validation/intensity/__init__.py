"""Intensities and compensators along a replayed path."""

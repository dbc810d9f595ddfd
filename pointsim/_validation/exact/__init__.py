"""Exact laws and moments."""

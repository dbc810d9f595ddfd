"""Benchmarks, and the published tables and figures that pointsim regenerates."""

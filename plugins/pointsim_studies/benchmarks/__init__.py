"""Measuring pointsim against its targets and its peers. `pointsim benchmark` and asv_benchmarks/ are built on it."""

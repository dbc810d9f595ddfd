"""Other simulators, as samplers."""

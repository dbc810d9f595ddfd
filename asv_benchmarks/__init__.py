"""Benchmarks for airspeed velocity. Their samplers and models come from the registry and the catalogue."""

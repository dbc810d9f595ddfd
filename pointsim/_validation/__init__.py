"""Judging samplers and events, by an evaluator that shares no code, bound or dependency graph with the samplers."""

"""Compiled mathematics that knows no model."""

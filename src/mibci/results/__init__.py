"""Stored units as scores, tests and tables."""

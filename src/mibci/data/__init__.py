"""Trials, the sources that make them, and their cache."""

"""Hydra accepts launchers from this namespace only."""

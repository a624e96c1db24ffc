"""Reproducible EEG brain-computer-interface experiments."""

"""Decoders that are fitted in one go, mostly by pyRiemann and scikit-learn."""

"""Decoders that work on covariance matrices, fitted by pyRiemann and scikit-learn."""

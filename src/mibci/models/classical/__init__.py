"""Decoders that work on covariance matrices, with pyRiemann and scikit-learn. None imports torch."""

"""Fitting a trained model to a new subject, with labels or without."""

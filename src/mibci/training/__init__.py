"""Fitting a model on training and validation trials."""

"""Public data sets, read through the loaders of MOABB."""

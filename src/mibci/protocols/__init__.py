"""Pure functions from trial metadata to folds."""

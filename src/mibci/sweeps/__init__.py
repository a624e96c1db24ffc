"""Hydra's multiruns, and searches nested within a protocol's folds."""

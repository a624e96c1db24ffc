"""From Hydra's overrides, or a model given from Python, to checked settings."""

"""Training what the store lacks: in worker processes or on Slurm, with progress."""

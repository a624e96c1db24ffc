"""Units as the tasks of Slurm job arrays."""

"""The grain of work: planning the units of an experiment, and training one."""

# The CPU, with one worker per core.
name: cpu
device: cpu

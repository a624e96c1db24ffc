# A Slurm cluster, with units as the tasks of job arrays.
name: slurm
device: auto
slurm:
  partition: null
  account: null
  gpus: 0 # per task, like the next three
  cpus: null # enough for the task's workers
  memory_gb: null # the cluster's default
  minutes: 240
  max_timeouts: 10 # how often a task that runs out of time is requeued
  max_parallel: null # tasks at a time
  units_per_task: null # as many as the task trains at once
  wait: true # false: submit and return
  options: {} # more for sbatch, as in +hardware.slurm.options.qos=long
  setup: [] # shell lines to run first

# A Slurm cluster, with units as the tasks of job arrays.
name: slurm
device: auto
slurm:
  partition: null
  account: null
  gpus: 0
  cpus: null
  memory_gb: null
  minutes: 240
  max_timeouts: 10
  max_parallel: null
  units_per_task: null
  wait: true
  options: {}
  setup: []

# docs/reference/settings.md describes every key.
defaults:
  - _self_
  - model: dssicnn  # A [model](docs/reference/models.md), with its recipe. `model.name` renames it.
  - recipe: null  # Another model, whose whole `train` section to use. `preprocess` stays the model's own.
  - dataset: simulated  # A [data set](docs/reference/datasets.md). `dataset.name` renames it in tables.
  - protocol: session_independent  # How the trials are [split](#protocol).
  - hardware: auto  # [Where](#hardware) units are trained.
  - logger: local  # What [mirrors](#logger) the store.
  - override hydra/launcher: mibci
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seeds: [0]
data_dir: null
cache_dir: null
output_dir: outputs

protocol:
  # Group no [dependent trials](docs/experiments.md#independent-trials), to see what a leaky split scores.
  # Such units have their own keys, and every output marks them.
  leaky: false

# A model's file changes these to its paper's.
preprocess:
  regress_eog: false
  interpolate: false
  ica: none
  notch: null
  crop: null
  margin: 0.0
  sfreq: null
  band: null
  filter: butterworth
  order: 4
  causal: false
  baseline: null
  reference: null
  reject: null
  reject_test: false
  graph_edges: null
  bands: null
  bank_filter: chebyshev2
  bank_causal: true
  power_bands: null
  power_window: 2.0
  power_step: 0.5
  alignment: none
  alignment_scope: session
  alignment_shrinkage: 0.0
  steps: []
  standardise: none
  window: null
  stride: null

train:
  max_epochs: 100
  max_steps: null
  batch_size: 32
  optimizer: adam
  lr: 0.001
  beta1: 0.9
  beta2: 0.999
  weight_decay: 0.0
  schedule: constant
  warmup_epochs: 0
  plateau_epochs: 5
  min_lr: 0.0
  selection: last
  validation_fraction: 0.2
  validation_split: trials
  vote: 1
  monitor: accuracy
  patience: null
  second_stage_epochs: 600
  loss: null
  label_smoothing: 0.0
  class_weighted: false
  rdrop: 0.0
  augmentation: none
  mixup_alpha: 0.2
  copies: 1
  segments: 8
  track_test: false
  transfer: finetune
  finetune_epochs: 30
  finetune_lr: null
  adaptation: none
  adaptation_trials: 64
  adaptation_lr: 0.0001
  callbacks: {}
  pretrained: null
  freeze: []
  lr_groups: {}

trainer:
  gradient_clip_val: null
  gradient_clip_algorithm: norm
  accumulate_grad_batches: 1
  profiler: null
  detect_anomaly: false
  enable_progress_bar: false
  enable_model_summary: false

hardware:
  name: auto
  device: auto
  workers: null
  workers_per_gpu: 3
  units_per_worker: null
  graphs: false
  threads: 1
  precision: float32
  deterministic: true
  fast_paths: true
  resident_gb: null
  checkpoint_seconds: 60.0

hydra:
  # Units are stored by their key, so Hydra's time-stamped folders are not needed.
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${output_dir}/sweeps
    subdir: .
  job:
    name: mibci-run
    chdir: false

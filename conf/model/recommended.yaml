# @package _global_
# The best decoder here for motor imagery: an ensemble on the waveform and power of three aligned bands.
model:
  name: recommended
  _target_: mibci.models.recommended.Recommended
  members: 4
  waveform_maps: 16  # per member
  power_maps: 4  # per member and band
  dropout: 0.4
  shift: 0.05  # seconds
  gain: 0.15
preprocess:
  sfreq: 100
  bands: [[0.5, 7], [7, 15], [15, 40]]
  bank_filter: butterworth
  bank_causal: false
  alignment: past
  alignment_shrinkage: 0.1
train:
  max_epochs: 35
  max_steps: 4000
  batch_size: 16
  optimizer: adamw
  lr: 0.01
  weight_decay: 0.2
  schedule: cosine
  augmentation: recombine

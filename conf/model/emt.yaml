# @package _global_
# EmT: learned graphs and a transformer on sequences of band power, for emotion.
model:
  name: emt
  _target_: mibci.models.baselines.emt.EmT
  depth: 8
  terms: 4
  alpha: 0.25
  dropout: 0.25
preprocess:
  power_bands: [[1, 3], [4, 8], [8, 12], [12, 16], [16, 20], [20, 28], [30, 45]]
  standardise: channel
train:
  max_epochs: 10
  batch_size: 64
  optimizer: adamw
  lr: 0.0003
  weight_decay: 0.01
  label_smoothing: 0.1
  selection: validation

# @package _global_
# EEG Conformer: Shallow ConvNet's filters as tokens of a transformer.
model:
  name: eeg_conformer
  _target_: mibci.models.library.attention.EEGConformer
  width: 40
  kernel: 25
  pool: 75
  pool_stride: 15
  layers: 6
  heads: 10
  dropout: 0.5
preprocess:
  band: [4, 40]
  standardise: channel
train:
  max_epochs: 500
  schedule: cosine
  batch_size: 72
  lr: 0.0002
  augmentation: recombine

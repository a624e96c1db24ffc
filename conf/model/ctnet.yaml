# @package _global_
# CTNet: EEGNet's filters as tokens of a transformer.
model:
  name: ctnet
  _target_: mibci.models.library.attention.CTNet
  width: 40
  kernel: 64
  layers: 6
  heads: 4
  dropout: 0.3
preprocess:
  standardise: channel
train:
  max_epochs: 500
  schedule: cosine
  batch_size: 72
  augmentation: recombine

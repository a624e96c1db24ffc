# @package _global_
# Shallow ConvNet: learnt filters and their log power.
model:
  name: shallow_convnet
  _target_: mibci.models.library.convolutional.ShallowConvNet
  filters: 40
  kernel: 25
  pool: 75
  pool_stride: 15
  dropout: 0.5
preprocess:
  band: [4, 38]
  standardise: channel
train:
  max_epochs: 200
  schedule: cosine
  batch_size: 64
  optimizer: adamw
  lr: 0.000625

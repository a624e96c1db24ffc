# @package _global_
# MSVTNet: convolutional branches at several scales feeding a transformer.
model:
  name: msvtnet
  _target_: mibci.models.library.attention.MSVTNet
  filters: 9
  kernels: [15, 31, 63, 125]
  layers: 2
  heads: 8
  dropout: 0.3
  branch_weight: 0.4
preprocess:
  band: [0.5, 40]
  standardise: channel
train:
  max_epochs: 300
  schedule: cosine
  batch_size: 64
  augmentation: recombine

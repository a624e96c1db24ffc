# @package _global_
# TSception: filters at several time scales, compared between the hemispheres.
model:
  name: tsception
  _target_: mibci.models.library.convolutional.TSception
  filters: 9
  spatial_filters: 6
  kernels: null
  hidden: 128
  dropout: 0.5
preprocess:
  band: [0.5, 40]
  standardise: channel
train:
  max_epochs: 200
  schedule: cosine
  batch_size: 64

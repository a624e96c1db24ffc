# @package _global_
# EEGNet: a compact network of depthwise and separable convolutions.
model:
  name: eegnet
  _target_: mibci.models.library.convolutional.EEGNet
  filters: 8
  depth: 2
  pointwise_filters: null
  kernel: 64
  separable_kernel: 16
  dropout: 0.25
  classifier_max_norm: null
preprocess:
  band: [0.5, 40]
train:
  schedule: cosine

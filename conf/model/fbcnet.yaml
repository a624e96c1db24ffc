# @package _global_
# FBCNet: spatial filters and log-variance in each band of a filter bank.
model:
  name: fbcnet
  _target_: mibci.models.library.filter_bank.FBCNet
  filters: 32  # Spatial filters in each band.
  windows: 4  # Stretches of a trial, each with its own log-variance.
preprocess:
  bands: [[4, 8], [8, 12], [12, 16], [16, 20], [20, 24], [24, 28], [28, 32], [32, 36], [36, 40]]
train:
  max_epochs: 1500
  batch_size: 16
  selection: two_stage
  patience: 200

# Source: "FBCNet: A multi-view convolutional neural network for brain-computer interface", as braindecode's
#   `FBCNet`.

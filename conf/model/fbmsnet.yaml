# @package _global_
# FBMSNet: a filter bank, temporal filters of several lengths and a centre loss.
model:
  name: fbmsnet
  _target_: mibci.models.library.filter_bank.FBMSNet
  filters: 36  # Temporal maps, shared among the lengths.
  depth: 8  # Spatial filters for each map.
  kernels: [15, 31, 63, 125]  # The lengths of the temporal filters.
  windows: 4  # Stretches of a trial, each with its own log-variance.
  centre_weight: 0.0005  # Of half the squared distance to the class's centre, in the loss.
preprocess:
  bands: [[4, 8], [8, 12], [12, 16], [16, 20], [20, 24], [24, 28], [28, 32], [32, 36], [36, 40]]
train:
  max_epochs: 1500
  batch_size: 16
  selection: two_stage
  patience: 200

# Source: "FBMSNet: A filter-bank multi-scale convolutional neural network for EEG-based motor imagery
#   decoding", as braindecode's `FBMSNet`.
# Centres: They are not parameters. Each step moves them about 1% of the way to their trials.

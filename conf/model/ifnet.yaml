# @package _global_
# IFNet: spatio-temporal filters in two bands that interact.
model:
  name: ifnet
  _target_: mibci.models.library.filter_bank.IFNet
  filters: 64  # Spatial filters in each band.
  kernels: [63, 31]  # An odd length for each band's temporal filters.
  windows: 8  # Stretches of a trial, each with its own log power.
  dropout: 0.5  # The probability of dropout.
preprocess:
  bands: [[4, 16], [16, 40]]
  bank_filter: butterworth
train:
  max_epochs: 300
  schedule: cosine
  optimizer: adamw
  weight_decay: 0.01
  augmentation: recombine

# Source: "IFNet: An interactive frequency convolutional neural network for enhancing motor imagery decoding
#   from EEG", as braindecode's `IFNet`.

# @package _global_
# IFNet: spatio-temporal filters in two bands that interact.
model:
  name: ifnet
  _target_: mibci.models.library.filter_bank.IFNet
  filters: 64
  kernels: [63, 31]
  windows: 8
  dropout: 0.5
preprocess:
  bands: [[4, 16], [16, 40]]
  bank_filter: butterworth
train:
  max_epochs: 300
  schedule: cosine
  optimizer: adamw
  weight_decay: 0.01
  augmentation: recombine

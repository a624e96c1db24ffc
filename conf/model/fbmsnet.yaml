# @package _global_
# FBMSNet: a filter bank, temporal filters of several lengths and a centre loss.
model:
  name: fbmsnet
  _target_: mibci.models.library.filter_bank.FBMSNet
  filters: 36
  depth: 8
  kernels: [15, 31, 63, 125]
  windows: 4
  centre_weight: 0.0005
preprocess:
  bands: [[4, 8], [8, 12], [12, 16], [16, 20], [20, 24], [24, 28], [28, 32], [32, 36], [36, 40]]
train:
  max_epochs: 1500
  batch_size: 16
  selection: two_stage
  patience: 200

# @package _global_
# LightConvNet: filter-bank log-variance with attention over time windows.
model:
  name: lightconvnet
  _target_: mibci.models.library.filter_bank.LightConvNet
  filters: 32
  heads: 8
  window: null
preprocess:
  bands: [[4, 8], [8, 12], [12, 16], [16, 20], [20, 24], [24, 28], [28, 32], [32, 36], [36, 40]]
train:
  max_epochs: 1500
  batch_size: 16
  selection: two_stage
  patience: 200

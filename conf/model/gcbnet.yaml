# @package _global_
# GCBNet: a graph convolutional broad network on band power, for emotion.
model:
  name: gcbnet
  _target_: mibci.models.baselines.gcbnet.GCBNet
  terms: 4
  dropout: 0.5
preprocess:
  power_bands: [[1, 3], [4, 8], [8, 12], [12, 16], [16, 20], [20, 28], [30, 45]]
  standardise: channel
train:
  optimizer: adamw
  weight_decay: 0.0001
  selection: validation

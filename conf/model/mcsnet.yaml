# @package _global_
# MCSNet: an LSTM per channel, then convolutions with map attention; adapted from EMG.
model:
  name: mcsnet
  _target_: mibci.models.baselines.mcsnet.MCSNet
preprocess:
  band: [1, 35]
  standardise: channel
  window: 160
  stride: 20
train:
  max_epochs: 500
  batch_size: 200
  lr: 0.0001
  selection: validation
  patience: 100

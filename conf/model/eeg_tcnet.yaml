# @package _global_
# EEG-TCNet: EEGNet followed by a temporal convolutional network.
model:
  name: eeg_tcnet
  _target_: mibci.models.library.convolutional.EEGTCNet
  filters: 8
  kernel: 32
  dropout: 0.2
  tcn_layers: 2
  tcn_filters: 12
  tcn_kernel: 4
  tcn_dropout: 0.3
preprocess:
  band: [0.5, 40]
  standardise: channel
train:
  max_epochs: 500
  schedule: cosine
  batch_size: 64

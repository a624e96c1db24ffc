# @package _global_
# ATCNet: convolutions, attention and temporal networks on sliding windows.
model:
  name: atcnet
  _target_: mibci.models.library.attention.ATCNet
  filters: 16
  kernel: 64
  windows: 5
  heads: 2
  tcn_layers: 2
  dropout: 0.3
  max_norm: 0.6
  convolution_decay: 0.009
  classifier_decay: 0.5
preprocess:
  standardise: channel
train:
  max_epochs: 500
  schedule: cosine
  batch_size: 64

# @package _global_
# Deep ConvNet: four blocks of convolution and max pooling.
model:
  name: deep_convnet
  _target_: mibci.models.library.convolutional.DeepConvNet
  filters: 25
  kernel: null
  pool: null
  dropout: 0.5
preprocess:
  band: [0.5, 38]
  standardise: channel
train:
  max_epochs: 300
  schedule: cosine
  batch_size: 64
  optimizer: adamw
  weight_decay: 0.0005

# @package _global_
# Deep ConvNet: four blocks of convolution and max pooling.
model:
  name: deep_convnet
  _target_: mibci.models.library.convolutional.DeepConvNet
  filters: 25  # Of the first block. Each further block has twice as many.
  kernel: null  # `null` is 10, or 5 under 441 samples.
  pool: null  # `null` is 3, or 2 under 441 samples.
  dropout: 0.5  # The probability of dropout.
preprocess:
  band: [0.5, 38]
  standardise: channel
train:
  max_epochs: 300
  schedule: cosine
  batch_size: 64
  optimizer: adamw
  weight_decay: 0.0005

# Source: "Deep learning with convolutional neural networks for EEG decoding and visualization", as
#   braindecode's `Deep4Net`.

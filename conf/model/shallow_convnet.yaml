# @package _global_
# Shallow ConvNet: learnt filters and their log power.
model:
  name: shallow_convnet
  _target_: mibci.models.library.convolutional.ShallowConvNet
  filters: 40  # Temporal filters, and as many spatial ones.
  kernel: 25  # The length of the temporal filters.
  pool: 75  # The length of the average pooling.
  pool_stride: 15  # The step of that pooling.
  dropout: 0.5  # The probability of dropout.
preprocess:
  band: [4, 38]
  standardise: channel
train:
  max_epochs: 200
  schedule: cosine
  batch_size: 64
  optimizer: adamw
  lr: 0.000625

# Source: "Deep learning with convolutional neural networks for EEG decoding and visualization", as
#   braindecode's `ShallowFBCSPNet`.

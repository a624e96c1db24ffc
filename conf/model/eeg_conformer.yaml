# @package _global_
# EEG Conformer: Shallow ConvNet's filters as tokens of a transformer.
model:
  name: eeg_conformer
  _target_: mibci.models.library.attention.EEGConformer
  width: 40  # Filters, and so a token's width. It is a multiple of `heads`.
  kernel: 25  # The length of the temporal filters.
  pool: 75  # The length of the average pooling.
  pool_stride: 15  # The step of that pooling.
  layers: 6  # Of the transformer.
  heads: 10  # Of its attention.
  dropout: 0.5  # The probability of dropout.
preprocess:
  band: [4, 40]
  standardise: channel
train:
  max_epochs: 500
  schedule: cosine
  batch_size: 72
  lr: 0.0002
  augmentation: recombine

# Source: "EEG conformer: Convolutional transformer for EEG decoding and visualization", as braindecode's
#   `EEGConformer`.

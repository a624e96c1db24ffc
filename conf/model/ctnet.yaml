# @package _global_
# CTNet: EEGNet's filters as tokens of a transformer.
model:
  name: ctnet
  _target_: mibci.models.library.attention.CTNet
  width: 40  # Of a token. It is even, and a multiple of `heads`.
  kernel: 64  # The length of the temporal filters.
  layers: 6  # Of the transformer.
  heads: 4  # Of its attention.
  dropout: 0.3  # Among the convolutions.
preprocess:
  standardise: channel
train:
  max_epochs: 500
  schedule: cosine
  batch_size: 72
  augmentation: recombine

# Source: "CTNet: a convolutional transformer network for EEG-based motor imagery classification", as
#   braindecode's `CTNet`.
# Departure: braindecode has no dropout before the classifier.

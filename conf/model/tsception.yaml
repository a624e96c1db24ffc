# @package _global_
# TSception: filters at several time scales, compared between the hemispheres.
model:
  name: tsception
  _target_: mibci.models.library.convolutional.TSception
  filters: 9  # Temporal filters of each length.
  spatial_filters: 6  # Over the head, and over each hemisphere.
  # `null` is 1/2, 1/4 and 1/8 of a second, or of the input if that is shorter or is band power.
  kernels: null
  hidden: 128  # The width of the hidden layer.
  dropout: 0.5  # The probability of dropout.
preprocess:
  band: [0.5, 40]
  standardise: channel
train:
  max_epochs: 200
  schedule: cosine
  batch_size: 64

# Source: "TSception: a deep learning framework for emotion detection using EEG", as braindecode's
#   `TSception`.
# Electrodes: It is given the left ones, then their mirror images. Pairs come from positions, or else from
#   10-05 names. Midline and unpaired electrodes are left out.

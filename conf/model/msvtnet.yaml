# @package _global_
# MSVTNet: convolutional branches at several scales feeding a transformer.
model:
  name: msvtnet
  _target_: mibci.models.library.attention.MSVTNet
  filters: 9  # Temporal filters in each branch.
  kernels: [15, 31, 63, 125]  # A length for each branch.
  layers: 2  # Of the transformer.
  heads: 8  # Of its attention.
  dropout: 0.3  # The probability of dropout.
  branch_weight: 0.4  # The share of the loss that is the sum of the branches'. The rest is the main head's.
preprocess:
  band: [0.5, 40]
  standardise: channel
train:
  max_epochs: 300
  schedule: cosine
  batch_size: 64
  augmentation: recombine

# Source: "MSVTNet: Multi-Scale Vision Transformer Neural Network for EEG-Based Motor Imagery Decoding", as
#   braindecode's `MSVTNet`.

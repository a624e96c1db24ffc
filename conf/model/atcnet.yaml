# @package _global_
# ATCNet: convolutions, attention and temporal networks on sliding windows.
model:
  name: atcnet
  _target_: mibci.models.library.attention.ATCNet
  filters: 16  # Temporal filters.
  kernel: 64  # The length of the temporal filters.
  windows: 5  # Sliding windows, each with its own classifier.
  heads: 2  # Of the attention.
  tcn_layers: 2  # Blocks of each temporal network.
  dropout: 0.3  # The probability of dropout.
  max_norm: 0.6  # Of the convolutions, or `null` for no limit.
  convolution_decay: 0.009  # Weight decay on the convolutions.
  classifier_decay: 0.5  # Weight decay on the classifiers.
preprocess:
  standardise: channel
train:
  max_epochs: 500
  schedule: cosine
  batch_size: 64

# Source: "Physics-informed attention temporal convolutional network for EEG-based motor imagery
#   classification", as braindecode's `ATCNet`.
# Short inputs: Under 616 samples, braindecode shrinks kernels, pools and the number of windows in proportion,
#   even if they are set.

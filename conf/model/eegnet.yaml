# @package _global_
# EEGNet: a compact network of depthwise and separable convolutions.
model:
  name: eegnet
  _target_: mibci.models.library.convolutional.EEGNet
  filters: 8  # Temporal filters.
  depth: 2  # Spatial filters for each temporal one.
  pointwise_filters: null  # Maps of the separable convolution. `null` is `filters` × `depth`.
  kernel: 64  # The length of the temporal filters.
  separable_kernel: 16  # Its length.
  dropout: 0.25  # The probability of dropout.
  classifier_max_norm: null  # braindecode leaves the classifier unconstrained. 0.25 constrains it.
preprocess:
  band: [0.5, 40]
train:
  schedule: cosine

# Source: "EEGNet: a compact convolutional neural network for EEG-based brain–computer interfaces", as
#   braindecode's `EEGNet`.
# Fast path: Electrodes are mixed before they are filtered, with the first batch norm folded into the filters.
#   On the CPU, fused loops do that, and batch norm, ELU, pooling and dropout as one step.
# Short runs: Its batch norms have a momentum of 0.01. Their running statistics take a few hundred steps to
#   settle, so scores after a few epochs understate what it has learnt.

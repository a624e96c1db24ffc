# @package _global_
# TCFormer: multi-kernel convolutions, a transformer and a temporal network, with its authors' recipe for 2b.
model:
  name: tcformer
  _target_: mibci.models.library.attention.TCFormer
  filters: 32  # Temporal filters of each length.
  kernels: [20, 32, 64]  # Those lengths.
  depth: 1  # Spatial filters for each temporal one. braindecode's default is 2.
  layers: 3  # Of the transformer. braindecode's default is 2.
  tcn_layers: 2  # Blocks of the temporal network.
  tcn_kernel: 4  # The length of its kernels.
  dropout: 0.4  # The probability of dropout.
preprocess:
  standardise: channel
train:
  max_epochs: 500
  schedule: cosine
  warmup_epochs: 20
  batch_size: 48
  lr: 0.0009
  beta1: 0.5
  weight_decay: 0.001
  augmentation: recombine

# Source: "Temporal convolutional transformer for EEG based motor imagery decoding", as braindecode's
#   `TCFormer`.
# On 2a: Its authors have `train.max_epochs=1000`.

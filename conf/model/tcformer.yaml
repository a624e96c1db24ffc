# @package _global_
# TCFormer: multi-kernel convolutions, a transformer and a temporal network, with its authors' recipe for 2b.
model:
  name: tcformer
  _target_: mibci.models.library.attention.TCFormer
  filters: 32
  kernels: [20, 32, 64]
  depth: 1
  layers: 3
  tcn_layers: 2
  tcn_kernel: 4
  dropout: 0.4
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

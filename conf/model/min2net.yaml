# @package _global_
# MIN2Net: an autoencoder with triplet and classification losses.
model:
  name: min2net
  _target_: mibci.models.baselines.min2net.MIN2Net
  latent: null
  reconstruction_weight: 0.5
  triplet_weight: 0.5
  margin: 1.0
preprocess:
  sfreq: 100
  band: [8, 30]
  order: 5
train:
  max_epochs: 200
  batch_size: 10
  schedule: plateau
  min_lr: 0.0001
  selection: validation
  monitor: loss
  patience: 20

# @package _global_
# EEG-TransNet: one transformer over window means and window log-variances.
model:
  name: eeg_transnet
  _target_: mibci.models.baselines.eeg_transnet.EEGTransNet
  depth: 4
  dropout: 0.5
train:
  max_epochs: 2000
  batch_size: 10
  lr: 0.0002
  augmentation: recombine

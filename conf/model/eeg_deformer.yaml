# @package _global_
# EEG-Deformer: a dense convolutional transformer with coarse and fine paths.
model:
  name: eeg_deformer
  _target_: mibci.models.baselines.eeg_deformer.EEGDeformer
  maps: 64
  depth: 4
  kernel: null
  dropout: 0.5
preprocess:
  standardise: channel
train:
  max_epochs: 200
  batch_size: 64
  weight_decay: 0.00001
  schedule: cosine
  selection: validation

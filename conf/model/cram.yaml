# @package _global_
# CRAM: convolutions per window, then LSTMs with attention.
model:
  name: cram
  _target_: mibci.models.baselines.cram.CRAM
  window: 400
  stride: 50
  dropout: 0.5
train:
  max_epochs: 200
  batch_size: 10
  lr: 0.0001

# @package _global_
# TMSA-Net: multi-scale convolutions and attention with local and global keys.
model:
  name: tmsanet
  _target_: mibci.models.baselines.tmsanet.TMSANet
  width: 19
  dropout: 0.5
train:
  max_epochs: 2000
  batch_size: 16
  optimizer: adamw
  lr: 0.000244140625
  weight_decay: 0.0001
  augmentation: recombine

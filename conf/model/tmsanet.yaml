# @package _global_
# TMSA-Net: multi-scale convolutions and attention with local and global keys.
model:
  name: tmsanet
  _target_: mibci.models.baselines.tmsanet.TMSANet
  width: 19  # Of a token. The source has 6 on 2b.
  dropout: 0.5  # The probability of dropout.
train:
  max_epochs: 2000
  batch_size: 16
  optimizer: adamw
  lr: 0.000244140625
  weight_decay: 0.0001
  augmentation: recombine

# Source: "TMSA-Net: A novel attention mechanism for improved motor imagery EEG signal processing", after
#   Whit3Zhao/TMSA-Net.
# Parameters: 20,303†
# Choices: A constant rate, since the source's schedule hardly moves. Segment recombination doubles each
#   batch.

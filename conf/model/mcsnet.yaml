# @package _global_
# MCSNet: an LSTM per channel, then convolutions with map attention; adapted from EMG.
model:
  name: mcsnet
  _target_: mibci.models.baselines.mcsnet.MCSNet
preprocess:
  band: [1, 35]
  standardise: channel
  window: 160
  stride: 20
train:
  max_epochs: 500
  batch_size: 200
  lr: 0.0001
  selection: validation
  patience: 100

# Source: doi:10.3389/fnins.2021.704603, after mufengjun260/MCSHRI, which is for EMG.
# Parameters: 17,878 at 64 × 160
# Choices: How it was adapted to EEG is unknown. One LSTM serves all channels; each of its ten windows is a
#   quarter of the input, as in the source. It has MFF-DANet's preprocessing. The epochs and early stopping
#   are our choice.

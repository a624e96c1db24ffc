# @package _global_
# MI-BMInet: a tiny EEGNet with the spatial filters first.
model:
  name: mi_bminet
  _target_: mibci.models.baselines.mi_bminet.MIBMInet
  spatial_filters: 8  # The source's quantised network has 16.
  temporal_filters: 2  # For each spatial one. The quantised network has 1.
  dropout: 0.5  # The probability of dropout.
train:
  max_epochs: 500

# Source: MI-BMInet, after pulp-platform/MI-BMInet.
# Parameters: 2,756†
# Choices: The data set's window, where the source takes 0.5 s before the cue to 4 s after it. Not quantised.

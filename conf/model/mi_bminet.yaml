# @package _global_
# MI-BMInet: a tiny EEGNet with the spatial filters first.
model:
  name: mi_bminet
  _target_: mibci.models.baselines.mi_bminet.MIBMInet
  spatial_filters: 8
  temporal_filters: 2
  dropout: 0.5
train:
  max_epochs: 500

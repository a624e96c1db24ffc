# @package _global_
# SST-DPN: spatial-spectral attention, variance pooling and class prototypes.
model:
  name: sst_dpn
  _target_: mibci.models.library.sst_dpn.SSTDPN
  filters: 9
  fused_filters: 48
  kernel: 75
  pools: null
  compactness_weight: 0.001
  expansion_weight: 0.00001
train:
  max_epochs: 1000
  weight_decay: 0.01
  selection: two_stage
  monitor: loss
  patience: 200
  second_stage_epochs: 300

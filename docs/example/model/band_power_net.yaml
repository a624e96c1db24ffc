# @package _global_
# An example: log-variances of learned spatial filters.
model:
  name: band_power_net
  _target_: band_power_net.BandPowerNet
  filters: 8
preprocess:
  band: [8, 30]
train:
  max_epochs: 30
  lr: 0.03

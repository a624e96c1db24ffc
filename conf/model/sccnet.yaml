# @package _global_
# SCCNet: spatial components, spatio-temporal filters and log power.
model:
  name: sccnet
  _target_: mibci.models.library.convolutional.SCCNet
  components: 22
  filters: 20
  dropout: 0.5
preprocess:
  band: [0.5, 38]
train:
  max_epochs: 200
  schedule: cosine
  weight_decay: 0.0001

# @package _global_
# SCCNet: spatial components, spatio-temporal filters and log power.
model:
  name: sccnet
  _target_: mibci.models.library.convolutional.SCCNet
  components: 22  # Spatial filters.
  filters: 20  # Spatio-temporal filters, of 0.1 s at any rate.
  dropout: 0.5  # The probability of dropout.
preprocess:
  band: [0.5, 38]
train:
  max_epochs: 200
  schedule: cosine
  weight_decay: 0.0001

# Source: "Spatial component-wise convolutional network (SCCNet) for motor-imagery EEG classification", as
#   braindecode's `SCCNet`.
# Short inputs: Under 0.6 s, braindecode shrinks the kernel and the pool in proportion.

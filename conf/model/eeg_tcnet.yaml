# @package _global_
# EEG-TCNet: EEGNet followed by a temporal convolutional network.
model:
  name: eeg_tcnet
  _target_: mibci.models.library.convolutional.EEGTCNet
  filters: 8  # Temporal filters.
  kernel: 32  # Their length. braindecode's default is 64.
  dropout: 0.2  # In the EEGNet. braindecode's default is 0.5.
  tcn_layers: 2  # Blocks of the temporal network.
  tcn_filters: 12  # Its maps.
  tcn_kernel: 4  # The length of its kernels.
  tcn_dropout: 0.3  # Its dropout. braindecode's default is 0.5.
preprocess:
  band: [0.5, 40]
  standardise: channel
train:
  max_epochs: 500
  schedule: cosine
  batch_size: 64

# Source: "EEG-TCNet: An accurate temporal convolutional network for embedded motor-imagery brain–machine
#   interfaces", as braindecode's `EEGTCNet`.
# Departure: braindecode has an ELU between the temporal and the spatial filters.

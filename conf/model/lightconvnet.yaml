# @package _global_
# LightConvNet: filter-bank log-variance with attention over time windows.
model:
  name: lightconvnet
  _target_: mibci.models.library.filter_bank.LightConvNet
  filters: 32  # Spatial filters over all bands, and a multiple of `heads`.
  heads: 8  # Of the attention over windows.
  window: null  # Of the log-variance. `null` is a second, or half the trial if that is shorter.
preprocess:
  bands: [[4, 8], [8, 12], [12, 16], [16, 20], [20, 24], [24, 28], [28, 32], [32, 36], [36, 40]]
train:
  max_epochs: 1500
  batch_size: 16
  selection: two_stage
  patience: 200

# Source: "A temporal dependency learning CNN with attention mechanism for MI-EEG decoding", as braindecode's
#   `FBLightConvNet`.
# Departure: It trains as FBCNet does. DPMS-Net's Table IV has [a recipe nearer its
#   authors'](docs/models.md#lightconvnets-recipe).

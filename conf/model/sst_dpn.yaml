# @package _global_
# SST-DPN: spatial-spectral attention, variance pooling and class prototypes.
model:
  name: sst_dpn
  _target_: mibci.models.library.sst_dpn.SSTDPN
  filters: 9  # Temporal filters for each electrode.
  fused_filters: 48  # Maps after the attention.
  kernel: 75  # The length of the temporal filters.
  pools: null  # The windows of variance. `null` is 50, 100 and 200, shrunk in proportion under 250 samples.
  # Of the Huber distance from the features to the class's compact prototype, in the loss.
  compactness_weight: 0.001
  expansion_weight: 0.00001  # Of those prototypes' mean norm, which is subtracted from the loss.
train:
  max_epochs: 1000
  weight_decay: 0.01
  selection: two_stage
  monitor: loss
  patience: 200
  second_stage_epochs: 300

# Source: "A spatial–spectral and temporal dual prototype network for motor imagery brain–computer interface",
#   as braindecode's `SSTDPN`.

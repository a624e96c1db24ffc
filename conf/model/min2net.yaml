# @package _global_
# MIN2Net: an autoencoder with triplet and classification losses.
model:
  name: min2net
  _target_: mibci.models.baselines.min2net.MIN2Net
  latent: null  # The size of the latent vector. `null` is the channel count for two classes, or else 64.
  reconstruction_weight: 0.5  # Of the autoencoder's loss.
  triplet_weight: 0.5  # Of the triplet loss.
  margin: 1.0  # Of the triplet loss.
preprocess:
  sfreq: 100
  band: [8, 30]
  order: 5
train:
  max_epochs: 200
  batch_size: 10
  schedule: plateau
  min_lr: 0.0001
  selection: validation
  monitor: loss
  patience: 20

# Source: "MIN2Net: End-to-end multi-task learning for subject-independent motor imagery EEG classification",
#   after IoBT-VISTEC/MIN2Net.
# Parameters: 84,158; 55,232 at 20 × 400 with 2 classes
# Across subjects: The source has `train.batch_size=100`.
# Choices: The first pooling has length
#   samples // 100, and samples left over are not reconstructed. Batch norm has PyTorch's defaults.

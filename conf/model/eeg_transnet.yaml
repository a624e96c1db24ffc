# @package _global_
# EEG-TransNet: one transformer over window means and window log-variances.
model:
  name: eeg_transnet
  _target_: mibci.models.baselines.eeg_transnet.EEGTransNet
  depth: 4  # Blocks of the transformer.
  dropout: 0.5  # The probability of dropout.
train:
  max_epochs: 2000
  batch_size: 10
  lr: 0.0002
  augmentation: recombine

# Source: "Attention-based convolutional neural network with multi-modal temporal information fusion for motor
#   imagery EEG decoding", after Ma-Xinzhi/EEG-TransNet.
# Parameters: 91,364†
# Choices: Segment recombination doubles each batch.

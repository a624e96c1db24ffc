# @package _global_
# GCBNet: a graph convolutional broad network on band power, for emotion.
model:
  name: gcbnet
  _target_: mibci.models.baselines.gcbnet.GCBNet
  terms: 4  # Of the Chebyshev series of a graph convolution.
  dropout: 0.5  # The probability of dropout.
preprocess:
  power_bands: [[1, 3], [4, 8], [8, 12], [12, 16], [16, 20], [20, 28], [30, 45]]
  standardise: channel
train:
  optimizer: adamw
  weight_decay: 0.0001
  selection: validation

# Source: "GCB-Net: Graph Convolutional Broad Network and its Application in Emotion Recognition", after a
#   third party's XJTU-EEG/LibEER.
# Parameters: 34,583 on SEED
# Choices: It has no time axis, so a sequence's band powers are averaged over its steps. The Chebyshev series
#   is the usual one; the source repeats its first term. No broad-learning head. 100 epochs and batches of 32
#   are our choice.

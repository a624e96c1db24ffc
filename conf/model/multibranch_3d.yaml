# @package _global_
# Multi-branch 3D CNN: three-dimensional convolutions over time and a grid of electrodes.
model:
  name: multibranch_3d
  _target_: mibci.models.baselines.multibranch_3d.MultiBranch3D
preprocess:
  standardise: channel
train:
  max_epochs: 200
  selection: validation
  patience: 50

# Source: "A Multi-Branch 3D Convolutional Neural Network for EEG-Based Motor Imagery Classification", after a
#   third party's implementation.
# Parameters: 771,648
# Needs: Electrode positions.
# Choices: Electrodes are assigned to a grid from their positions, which gives the usual 6 × 7 on 2a. A linear
#   layer follows the summed softmaxes, as in the source; it starts as the identity. No cropped training; the
#   whole recipe is our choice.

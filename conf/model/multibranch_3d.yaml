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

# @package _global_
# For event-related potentials: xDAWN covariances in the tangent space, with logistic regression.
model:
  name: xdawn
  _target_: mibci.models.classical.xdawn.XdawnTangentSpace
  n_filters: 4
  shrinkage: 0.01
  c: 1.0
preprocess:
  band: [1, 24]
train:
  class_weighted: true  # targets are rare

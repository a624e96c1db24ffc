# @package _global_
# Logistic regression on covariances in their Riemannian tangent space.
model:
  name: tangent_space
  _target_: mibci.models.classical.tangent_space.TangentSpace
  shrinkage: 0.01
  c: 1.0
preprocess:
  band: [8, 32]

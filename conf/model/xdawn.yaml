# @package _global_
# For event-related potentials: xDAWN covariances in the tangent space, with logistic regression.
model:
  name: xdawn
  _target_: mibci.models.classical.xdawn.XdawnTangentSpace
  n_filters: 4  # Per class, and at most the rank of the data.
  shrinkage: 0.01  # Of each covariance [towards the identity](#classical-decoders).
  c: 1.0  # scikit-learn's `C`. Smaller values regularise more.
preprocess:
  band: [1, 24]
train:
  class_weighted: true  # targets are rare

# Source: pyRiemann's xDAWN covariances.

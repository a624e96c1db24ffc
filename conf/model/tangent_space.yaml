# @package _global_
# Logistic regression on covariances in their Riemannian tangent space.
model:
  name: tangent_space
  _target_: mibci.models.classical.tangent_space.TangentSpace
  shrinkage: 0.01  # Of each covariance [towards the identity](#classical-decoders).
  c: 1.0  # scikit-learn's `C`. Smaller values regularise more.
preprocess:
  band: [8, 32]

# Source: pyRiemann's tangent vectors, at the Riemannian mean of the training trials.
# Filter bank: It joins the features of the bands. For SSVEP, put one round each flicker:
#   `preprocess.band=null 'preprocess.bands=[[12,14],[16,18],[20,22]]'`.

# @package _global_
# Filter-bank common spatial patterns with a random forest.
model:
  name: fbcsp_rf
  _target_: mibci.models.classical.csp.FBCSPForest
  n_pairs: 2  # CSP pairs per band and class, at most half the rank.
  n_selected: 4  # Features kept per class, before their partners are added.
  # `false` takes plain variances in place of shares, as data of rank 1 do. Shares ignore a session's overall
  # power, but with three channels they leave one degree of freedom per band.
  normalise: true
  shrinkage: 0.01  # Of each covariance [towards the identity](#classical-decoders).
  n_trees: 200  # Of the forest.
preprocess:
  bands: [[4, 8], [8, 12], [12, 16], [16, 20], [20, 24], [24, 28], [28, 32], [32, 36], [36, 40]]

# Source: The features of `fbcsp_svm`, and scikit-learn's forest.

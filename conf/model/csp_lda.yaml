# @package _global_
# Common spatial patterns with linear discriminant analysis.
model:
  name: csp_lda
  _target_: mibci.models.classical.csp.CSPLDA
  n_filters: 6  # At most the rank of the data.
  shrinkage: 0.01  # Of each covariance [towards the identity](#classical-decoders).
preprocess:
  band: [8, 32]

# Source: The log-variance of the best CSP filters, and LDA with Ledoit-Wolf shrinkage. With more than two
#   classes, CSP is a joint diagonalisation.
# Filter bank: It joins the features of the bands.
# Class weights: They make LDA's priors equal.

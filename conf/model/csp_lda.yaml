# @package _global_
# Common spatial patterns with linear discriminant analysis.
model:
  name: csp_lda
  _target_: mibci.models.classical.csp.CSPLDA
  n_filters: 6
  shrinkage: 0.01
preprocess:
  band: [8, 32]

# @package _global_
# For SSVEP whose trials start at one phase of the flicker: task-related component analysis.
model:
  name: trca
  _target_: mibci.models.classical.ssvep.TRCA
  ensemble: true
  rest: rest  # the class without flicker, if there is one
preprocess:
  bands: [[6, 90], [14, 90], [22, 90], [30, 90], [38, 90]]
  bank_filter: butterworth
  bank_causal: false

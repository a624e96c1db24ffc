# @package _global_
# For SSVEP whose trials start at one phase of the flicker: task-related component analysis.
model:
  name: trca
  _target_: mibci.models.classical.ssvep.TRCA
  ensemble: true  # See each template through all flickers' filters.
  rest: rest  # The class without flicker, if there is one.
preprocess:
  bands: [[6, 90], [14, 90], [22, 90], [30, 90], [38, 90]]
  bank_filter: butterworth
  bank_causal: false

# Source: Tests hold it to MOABB's, which knows no rest.
# Method: Correlation with each flicker's mean trial, through its task-related components. Bands and rest are
#   treated as by `cca`. It is [at chance](docs/models.md#cca-and-trca) where the flicker is not locked to the
#   cue.

# @package _global_
# For SSVEP: canonical correlation with each flicker's sines.
model:
  name: cca
  _target_: mibci.models.classical.ssvep.CCA
  n_harmonics: 3  # Of each flicker's sines.
  frequencies: null  # Hz, for each class but rest. `null` reads names such as `13` or `8.5Hz`.
  rest: rest  # The class without flicker, if there is one.
preprocess:
  band: [7, 45]

# Source: Tests hold it to MOABB's, which knows no rest.
# Filter bank: Band n's squared correlation weighs n^−1.25 + 0.25.
# Rest: It wins where no flicker reaches a threshold. That and the probabilities' slope are fitted on the
#   training trials, and never reorder the flickers.

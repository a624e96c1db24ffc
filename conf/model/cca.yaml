# @package _global_
# For SSVEP: canonical correlation with each flicker's sines.
model:
  name: cca
  _target_: mibci.models.classical.ssvep.CCA
  n_harmonics: 3
  frequencies: null  # Hz, for each class but rest. null reads them from the classes' names
  rest: rest  # the class without flicker, if there is one
preprocess:
  band: [7, 45]

# @package _global_
# NexusNet: EEGNet with a learned graph of the electrodes before its spatial filters.
model:
  name: nexusnet
  _target_: mibci.models.baselines.nexusnet.NexusNet
  dropout: 0.25  # The probability of dropout.
preprocess:
  band: [0, 40]
  filter: fir
  standardise: channel
train:
  max_epochs: 2000
  batch_size: 64
  lr: 0.005
  schedule: cosine
  selection: validation
  patience: 500

# Source: "NexusNet: Lightweight graph modeling for motor imagery-based brain-computer interfaces", after
#   ZikaiVan/NexusNet.
# Parameters: 2,702
# Needs: Electrode positions.
# Choices: The source lists its graphs for 2a and 2b. Here they follow from the positions, which gives the
#   same neighbours on both; a row of electrodes is those whose names share their letters. The learned tables
#   lack the source's unused entries, and an electrode's distance to itself and an absent hop add 0, not a
#   fixed random number. Batch norm has a momentum of 0.1: the graph leaves so little variance that at the
#   source's 0.01 the running estimate was up to 25 times too large after 400 steps. One cosine over all
#   epochs, where the source's rate falls and rises twice. Training trials validate, where the source uses
#   half of the test session. The data set's window, where the sources start 0.5 s before the cue. Channels
#   are standardised on the training trials. The sources standardise exponentially, which on a cut trial
#   removes the differences of power between trials: `mbk_cnn` then lost 11 points in [its short
#   run](docs/models.md#other-baselines).

# @package _global_
# MBK-CNN: a Shallow ConvNet per band, each with its own kernel length.
model:
  name: mbk_cnn
  _target_: mibci.models.baselines.mbk_cnn.MBKCNN
  kernels: [100, 50, 25, 25]  # A length for each band.
  dropout: 0.5  # The probability of dropout.
  branch_weight: 0.1  # The share of the loss that is the branches' own.
preprocess:
  bands: [[0, 4], [2, 10], [6, 22], [16, 38]]
  bank_filter: butterworth
  order: 3
  standardise: channel
train:
  max_epochs: 500
  batch_size: 60
  schedule: step

# Source: "Multi-band CNN with band-dependent kernels and amalgamated cross entropy loss for motor imagery
#   classification", after a script that is probably its authors'.
# Parameters: 187,220
# Choices: Each branch is braindecode's Shallow ConvNet, whose classifier starts Xavier-uniform. The script
#   reads prepared data, so the filters' being causal is our choice. The data set's window, where the sources
#   start 0.5 s before the cue. Channels are standardised on the training trials. The sources standardise
#   exponentially, which on a cut trial removes the differences of power between trials: `mbk_cnn` then lost
#   11 points in [its short run](docs/models.md#other-baselines).

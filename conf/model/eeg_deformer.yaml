# @package _global_
# EEG-Deformer: a dense convolutional transformer with coarse and fine paths.
model:
  name: eeg_deformer
  _target_: mibci.models.baselines.eeg_deformer.EEGDeformer
  maps: 64  # Convolutional maps, which are the tokens.
  depth: 4  # Blocks, each of which halves the time axis.
  kernel: null  # `null` is the odd number nearest a tenth of the rate.
  dropout: 0.5  # The probability of dropout.
preprocess:
  standardise: channel
train:
  max_epochs: 200
  batch_size: 64
  weight_decay: 0.00001
  schedule: cosine
  selection: validation

# Source: "EEG-Deformer: A dense convolutional transformer for brain-computer interfaces", after
#   yi-ding-cs/EEG-Deformer.
# Parameters: 1,039,444†
# Choices: Channels are standardised, and not filtered.

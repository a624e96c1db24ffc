# @package _global_
# DBConformer: one transformer over time and one over electrodes.
model:
  name: dbconformer
  _target_: mibci.models.baselines.dbconformer.DBConformer
  depth: 2  # Blocks of each transformer.
  pool: null  # Samples per temporal token. `null` is half a second, at most 128; with band power, one step.
  dropout: 0.5  # The probability of dropout.
preprocess:
  band: [8, 32]
  alignment: past
train:
  class_weighted: true

# Source: "Dual-Branch Convolutional Transformer for EEG Decoding", after wzwvv/DBConformer.
# Parameters: 93,813†
# The source's other settings: `train.lr=0.0001 train.max_epochs=200` for a chronological split, there with
#   `model.depth=4` on BNCI2014002; `model.depth=6` across subjects, except on 2a and 2b.
# Choices: Test trials are aligned on the test trials so far.

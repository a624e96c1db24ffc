# @package _global_
# EmT: learned graphs and a transformer on sequences of band power, for emotion.
model:
  name: emt
  _target_: mibci.models.baselines.emt.EmT
  depth: 8  # Blocks of the transformer.
  terms: 4  # Of the Chebyshev series of a graph convolution.
  alpha: 0.25  # The dropout after attention is this times `dropout`.
  dropout: 0.25  # The probability of dropout.
preprocess:
  power_bands: [[1, 3], [4, 8], [8, 12], [12, 16], [16, 20], [20, 28], [30, 45]]
  standardise: channel
train:
  max_epochs: 10
  batch_size: 64
  optimizer: adamw
  lr: 0.0003
  weight_decay: 0.01
  label_smoothing: 0.1
  selection: validation

# Source: "EmT: A novel transformer for generalized cross-subject EEG emotion recognition", after
#   yi-ding-cs/EmT.
# Parameters: 703,530† on SEED; 353,826† on FACED
# On FACED: The source has `model.depth=4 model.terms=3 model.alpha=0.4 train.max_epochs=30
#   preprocess.power_window=4 preprocess.power_step=1`.
# Choices: The best validation epoch, without the source's conditions on the epoch and on training accuracy.
#   Weight decay is AdamW's usual 0.01.

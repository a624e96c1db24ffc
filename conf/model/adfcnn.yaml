# @package _global_
# ADFCNN: two temporal scales fused by attention.
model:
  name: adfcnn
  _target_: mibci.models.baselines.adfcnn.ADFCNN
  dropout: 0.25  # The probability of dropout.
preprocess:
  crop: [0, 3]
  band: [0, 40]
  standardise: exponential
train:
  max_epochs: 1000
  batch_size: 16
  weight_decay: 0.075
  schedule: cosine
  selection: validation
  vote: 5

# Source: "ADFCNN: Attention-based dual-scale fusion convolutional neural network for motor imagery
#   brain-computer interface", after UM-Tao/ADFCNN-MI.
# Parameters: 5,428; 4,852† at 751 samples
# Choices: `train.vote=1` trains one model in place of five; the count is of one. The attention's result is
#   reshaped rather than transposed, as in the source.

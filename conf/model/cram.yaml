# @package _global_
# CRAM: convolutions per window, then LSTMs with attention.
model:
  name: cram
  _target_: mibci.models.baselines.cram.CRAM
  window: 400  # The samples that one step of the LSTMs sees.
  stride: 50  # The samples between windows.
  dropout: 0.5  # The probability of dropout.
train:
  max_epochs: 200
  batch_size: 10
  lr: 0.0001

# Source: The convolutional recurrent attention model, after dalinzhang/CRAM.
# Parameters: 420,868
# Choices: A trial shorter than `model.window` is one window.

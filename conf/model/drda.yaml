# @package _global_
# DRDA: adversarial adaptation from the other subjects. Use it with protocol=transfer.
model:
  name: drda
  _target_: mibci.models.baselines.drda.DRDA
  filters: 30  # Temporal and spatial filters.
  features: 64  # The size of the vector that the classifier and the discriminator read.
  adversarial_weight: 10.0  # Of the loss for being told apart from the other subjects.
preprocess:
  band: [0, 38]
  order: 3
  causal: true
  standardise: channel
train:
  max_epochs: 200
  batch_size: 64
  lr: 0.0002
  selection: validation
  monitor: loss
  patience: 10
  transfer: balanced

# Source: "Deep representation-based domain adaptation for nonstationary EEG classification", after
#   zhengqq/DRDA_EEG.
# Parameters: 144,869, of which 6,785 are the discriminator's
# Choices: Its discriminator trains under `protocol=transfer` or `calibration` only, with
#   [`train.transfer=balanced`](docs/transfer.md#methods); elsewhere it is a plain network. No centre loss,
#   whose weight is 0 in the source's launch script. One Adam with its usual decays steps both sides at once,
#   where the source steps them in turn and gives the network a first decay of 0.5. Batch norm has a learned
#   scale, and tests with the running statistics of the subject's training trials. The source chooses its
#   checkpoint by the test loss. Channels are standardised as for `mbk_cnn`.

# @package _global_
# A motor-imagery decoder to pretrain on other people, under `protocol=transfer`. It uses no test trial.
model:
  name: moments
  _target_: mibci.models.recommended.Moments
  members: 3  # Networks that see each band of a trial at unit power.
  gainless_members: 1  # Networks that see each channel of each band at unit power.
  maps: 48  # Per member, in each layer.
  dropout: 0.3  # The probability of dropout.
  shift: 0.1  # A training batch is rolled in time by up to this many seconds.
  gain: 0.06  # Each channel of a training trial is scaled by exp(`gain` × a standard normal number).
preprocess:
  sfreq: 100
  bands: [[0.5, 7], [7, 15], [15, 40]]
  bank_filter: butterworth
  bank_causal: false
  alignment: train
  alignment_shrinkage: 0.1
train:
  max_epochs: 60
  max_steps: 3000
  optimizer: adamw
  lr: 0.01
  weight_decay: 0.1
  schedule: cosine
  augmentation: recombine
  finetune_epochs: 16
  finetune_lr: 0.002

# Source: mibci's own. Read [what to know first, and how it was
#   chosen](docs/models.md#mibcis-own-decoders).
# Fast path: On the CPU, fused loops do the filters, the moments, and batch norm, ELU, pooling and dropout.
# Ensemble: The members train on the same batches, each with its own loss, and the answer is the mean of their
#   logits. The shapes below are for one member and a trial of 4 s. A trial must last 0.8 s or more.
#
# Layers | Output per trial
# Spatial filters over all bands and channels, then a kernel of 0.25 s per map, stride 2 | 48 × 200
# In windows of 0.2 s: the mean, the log variance, and that less its mean over the trial | 144 × 20
# Batch norm, dropout | 144 × 20
# Twice: convolution of length 3, batch norm, ELU, mean of 2, dropout | 48 × 5
# Linear | classes

# @package _global_
# One recipe for motor imagery: an ensemble on the waveform and the power of three aligned bands.
model:
  name: recommended
  _target_: mibci.models.recommended.Recommended
  waveform_members: 4  # Networks that read the waveform.
  waveform_maps: 16  # Per member.
  power_members: 2  # Networks that read band power.
  power_maps: 8  # Per member and band.
  dropout: 0.4  # The probability of dropout.
  shift: 0.1  # A training batch is rolled in time by up to this many seconds.
  gain: 0.15  # A training trial is scaled by exp(`gain` × a standard normal number).
preprocess:
  sfreq: 100
  bands: [[0.5, 7], [7, 15], [15, 40]]
  bank_filter: butterworth
  bank_causal: false
  alignment: past
  alignment_shrinkage: 0.1
train:
  max_epochs: 60
  max_steps: 3000
  optimizer: adamw
  lr: 0.01
  weight_decay: 0.2
  schedule: cosine
  augmentation: recombine_only
  finetune_epochs: 60
  finetune_lr: 0.005

# Source: mibci's own. Read [what to know first, and how it was
#   chosen](docs/models.md#mibcis-own-decoders).
# Fast path: On the CPU, fused loops do the filters, and batch norm, ELU, pooling and dropout as one step.
# Ensemble: The members train on the same batches, each with its own loss, and the answer is the mean of their
#   logits. The shapes below are for one member and a trial of 4 s. A trial must last 1 s or more.
#
# Member | Layers | Output per trial
# Waveform (4), after EEGNet | Spatial filters over all bands and channels, then a kernel of 0.25 s per map,
#   stride 2 | 16 × 200
# Then | Batch norm, ELU, mean of 4, dropout | 16 × 50
# Then | Convolution of length 5, batch norm, ELU, mean of 4 | 16 × 12
# Power (2), after Shallow ConvNet | Spatial filters within each band, then a kernel of 0.25 s per map, stride
#   2 | 24 × 200
# Then | Log of the mean square in windows of 1 s, every 0.5 s; batch norm | 24 × 7
# Both | Dropout, linear | classes

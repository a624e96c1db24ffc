# @package _global_
# ST-GF: a temporal convolution between learned graphs of electrodes and of time slices.
model:
  name: stgf
  _target_: mibci.models.stgf.STGF
  channel_graph: true  # CCG, which Table III removes.
  time_graph: true  # TSG, likewise.
  # Table II's `neighbours` (CSL), `pearson` (PCC, over all training samples) or `gaussian` (GR). Only the
  # first needs electrode positions.
  graph_init: neighbours
  graph_layers: 2  # Of each graph.
  window: null  # `null` is half a second, or the whole trial if that is shorter.
  stride: null  # `null` is four fifths of the window. Samples after the last whole window are not used.
  maps: 64  # Of both convolutions.
  kernel_length: 63  # Of the temporal convolution. It is odd.
  dropout: 0.5  # The probability of dropout.
  # The paper's wording is `true`, which leaves 8,316 parameters. Its code has a full convolution.
  depthwise: false
  # The paper's wording is `true`, a weight matrix and an activation in each graph layer. In its code they
  # only propagate.
  graph_transforms: false
  distant_weight: 0.1  # The starting weight of pairs that are not neighbours. The paper's wording is 0.
  # The code adds the identity again after normalising. The paper's wording is `false`.
  extra_self_loops: true
preprocess:
  band: [0.5, 40]
  order: 5
  causal: true
train:
  max_epochs: 2000
  optimizer: adamw
  lr: 0.000244140625  # 2^-12
  weight_decay: 0.01
  augmentation: cutmix
  copies: 5

# Source: "ST-GF: Graph-based Fusion of Spatial and Temporal Features for EEG Motor Imagery Decoding", and its
#   authors' guadawcz/ST-GF. Where they differ, the code is the default and the paper's wording a setting, as
#   with `train.optimizer=adam`.
# Published score: The code mixes test trials by their true labels and reports the best test epoch. mibci does
#   neither, so expect less than the paper's 82.38% on 2a.
# Size: 262,332 parameters for 22 channels × 1000 samples and 4 classes.
# Graphs: Both matrices are symmetric, clipped at zero and normalised by degree. That of the time slices
#   starts at 2 on the diagonal and 0.5 elsewhere.
# Fast path: The channel graph, the pointwise convolution and its norm fold into the temporal kernel, which is
#   applied through the FFT.
# Figures: The channel graph's weights and the normalised time-slice matrix.
#
# Step | Equations | Output | Parameters
# Nine windows of 125 samples, stride 100, laid end to end | 7 | 22 × 1125 | 0
# Channel graph (CCG), two layers with one matrix | 3, 6 | 22 × 1125 | 231
# Pointwise convolution, batch norm |  | 64 × 1125 | 1,536
# Temporal convolution of length 63, batch norm, GELU |  | 64 × 1125 | 258,176
# Time-slice graph (TSG), two layers with one matrix | 8 | 64 × 9 × 125 | 81
# Mean of each slice |  | 64 × 9 | 0
# Dropout, linear layer |  | 4 | 2,308
#
# Topic | Paper or code | Here
# Test trials | The code applies CutMix to them | Never augmented
# Reported epoch | The code takes the best on the test set | The last
# CutMix | Applied to the windows laid end to end | Applied to the trial before the windows are cut, so
#   overlapping windows agree
# Neighbours | A fixed list for 2a's grid | Two electrodes at most 1.65 spacings apart, where the spacing is
#   the larger of their distances to a nearest electrode. This gives the same 61 pairs on 2a, and works on any
#   montage
# Weights and activation of `graph_transforms` | Neither size nor function is given | A window × window matrix
#   per layer, shared by all windows and maps and started as the identity; GELU
# Pearson start of a flat channel | Undefined | 0
# Degree of zero | 1e-10 is added to its root | The degree is at least 1e-10, which keeps the gradient finite
# Seed | 2024 | `seeds`

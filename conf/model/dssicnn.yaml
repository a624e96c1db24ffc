# @package _global_
# DSSICNN: a filter-bank network guided by each trial's phase-locking graph.
model:
  name: dssicnn
  _target_: mibci.models.dssicnn.DSSICNN
  filters: 64  # Spatial filters, the paper's m. Figure 2 tries 16 to 256.
  # Of the log-variance, the paper's w. `null` is one second, or the whole trial if that is shorter.
  # Figure 2 tries 100 to 500. Samples after the last whole window are left out.
  window: null
  spatial_guidance: true  # The branch that reads the graph. `false` is DSSICNN-1.
  acsim: true  # A gate for each map. `false` is DSSICNN-2.
  asdta: true  # Weights for the windows. `false` is DSSICNN-3.
  heads: 1  # Of GATv2. They are averaged.
  acsim_length: 5  # The neighbouring maps that a gate sees, the paper's l. It is odd.
  dropout: 0.1  # The probability of dropout.
  max_norm: 2.0  # Of each spatial filter, or `null` for no limit.
preprocess:
  graph_edges: auto
  bands: [[4, 8], [8, 12], [12, 16], [16, 20], [20, 24], [24, 28], [28, 32], [32, 36], [36, 40]]
train:
  max_epochs: 1500
  batch_size: 16
  lr: 0.001
  weight_decay: 0.001
  selection: two_stage
  patience: 200

# Source: "Dynamic graph based attention spectral network for motor imagery-brain computer interface",
#   doi:10.3389/fnhum.2026.1755549. No released code is known.
# Size: 13,458 parameters, as in the paper, for 9 bands of 22 channels × 1000 samples and 4 classes.
# Graph: `preprocess.graph_edges` is the paper's k, and `auto` its 100 on up to 22 channels. Table 5 tries 50
#   and 150.
# Fast path: On the CPU, fused loops do both convolutions in one pass over a trial; batch norm, ELU and
#   log-variance; GATv2; and ACSIM with ASDTA. On a GPU, GATv2 scores all pairs at once.
# Figures: The spatial filters and ASDTA's weights.
#
# Step | Equations | Output | Parameters
# Convolution over all bands and electrodes, batch norm, ELU | 3 | 64 × 1000 | 12,864
# Log-variance in windows | 4, 5 | 64 × 4 | 0
# Guidance: pointwise fusion of the bands, batch norm, ELU, log-variance | 6 | 22 × 4 | 12
# Guidance: GATv2 on the trial's graph, batch norm, ELU, sum over electrodes | 7, 8 | 4 | 56
# Sum of the two branches | 9 | 64 × 4 | 0
# ACSIM: a gate per map, from the maxima and means of neighbouring maps | 10 to 15 | 64 × 4 | 10
# ASDTA: each map's weighted mean over the windows | 16, 17 | 64 | 256
# Dropout, linear layer |  | 4 | 260
#
# Topic | Paper | Here
# Heads, l, biases | Not given | One head, l = 5, biases everywhere but in ACSIM: one of a few readings that
#   give 13,458 parameters
# GATv2 | Equation 7 has an activation, and equation 8 another | torch-geometric's `GATv2Conv` with its
#   defaults (self-loops, separate source and target weights), and only the ELU of equation 8
# Graph | Cut at the 100th largest phase-locking value | One graph per trial. k counts unordered pairs and no
#   self-pairs; all pairs are kept if there are fewer. On more channels than the paper's 22, [k keeps its
#   share of the pairs](docs/models.md#dssicnn)
# Guidance at the start | No starting values | Its last batch norm starts with a scale of 1 / channels. At 1,
#   the sum over electrodes swamps the other branch and learning is several times slower. Chosen on simulated
#   data and 2b's training sessions
# Variance | Divided by w | The same, and clamped to 1e-6 to 1e6 as in FBMSNet, so that a flat channel stays
#   finite
# Max-norm | No value | 2, as in FBMSNet
# Dropout | No position | Before the classifier
# ASDTA | No starting values, and no replacement when removed | It starts as the plain mean, which also
#   replaces it
# Filter bank | Follows FBMSNet | Its causal Chebyshev type II filters
# OpenBMI's 8 to 30 Hz filter | Stated | The paper's tables apply it. `dataset=openbmi` alone does not, since
#   it nearly empties three bands: add `preprocess.band=[8,30]`
# Batch, epochs, selection | Not given | FBMSNet's: 16, and two stages with at most 1500 epochs and a patience
#   of 200

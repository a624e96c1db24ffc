# @package _global_
# MFF-DANet: multi-scale temporal features and attention over an electrode graph that is updated in training.
model:
  name: mffdanet
  _target_: mibci.models.mffdanet.MFFDANet
  kernels: [3, 7, 15]  # An odd length for each scale.
  maps: 3  # Of each scale.
  layers: 3  # Of graph attention.
  heads: 4  # Of each graph layer.
  head_width: 8  # The features of a head.
  prior: distance  # `distance`, or `uniform`, which weighs all pairs alike and needs no electrode positions.
  update_every: 10  # Epochs between updates of the graph. `null` keeps the prior.
  gamma: 1.0  # The power of K in an update.
  delta: 2.0  # δ, the power of the distance in K.
  xi: 0.5  # ξ in K.
  self_loop_share: 0.9  # The share of each row of the prior that lies on the electrode itself.
  hold_self_loops: true  # Keep that share at each update. With `false`, equation 7 raises it towards 1.
  norm: true  # The batch norm before the graph layers. **`false` gives the printed equations.**
  pool: 1  # Max pooling in time before the graph layers. The earlier code has 5.
  # A skip round the graph layers, as in the earlier code. It is a linear layer where the widths differ.
  skip: false
preprocess:
  band: [1, 35]
  standardise: channel
  window: 160
  stride: 20
train:
  max_epochs: 800
  batch_size: 200
  lr: 0.01
  weight_decay: 0.0001

# Source: "Dynamic graph attention network based on multi-scale frequency domain features for motion imagery
#   decoding in hemiplegic patients", doi:10.3389/fnins.2024.1493264. It cites no code. AIRightGpl/Brain_EEGAT
#   is probably an earlier version: it fills some gaps, and the paper wins where they differ.
# Size: 19,458 parameters for a window of 64 channels × 160 samples and 4 classes.
# Scores: Results give the accuracy per window, as the paper does, and per trial.
# Graph: It starts as the inverse distances E (equation 6). An update makes it E × K^gamma, where K = ξ /
#   (distance^δ + ξ) compares two electrodes' final features on the training windows (equations 7 and 8).
#   Every version is saved with the weights.
# Fast path: On the CPU, fused loops do a scale's three layers, and a layer of graph attention. A GPU uses the
#   plain form.
# Figures: The graph on the head: the prior, and up to five evenly spaced updates that end with the last;
#   and the self-loops' share at each.
#
# Step | Equations | Layers | Output per window
# Three scales | 1 to 3 | Each: three temporal convolutions shared by the electrodes, with a skip from the
#   first to the third | 64 × 9 × 160
# Attention pooling | 4, 5 | Softmax weights for each electrode's 9 maps, then their mean | 64 × 160
# Batch norm |  | One mean and variance for all values | 64 × 160
# Three graph layers | 9, 10 | Each: 4 attention heads of 8, ELU, output projection | 64 × 32
# Classifier |  | Flatten, linear | 4
#
# Topic | Paper | Here
# Checkpoint | The epoch of highest accuracy; no validation set is mentioned | **Departure:** the last epoch
# Normalisation | None mentioned | **Departure:** standardised channels, and one batch norm before the graph
#   layers. The norm is the only departure from the equations. The earlier code has one there, and more
# Activations | σ | Leaky ReLU of slope 0.25 (where the earlier code's PReLU starts) in the scales; ELU in the
#   graph layers
# Skip connection | Before the third activation in the text, after it in equation 2 | Before
# Attention weights | C × T × T, which does not fit equation 5 | One weight per electrode and map, from the
#   maps' means over time through a 9-9-9 network with ELU. Electrodes stay independent, as the text requires
# Attention scores | Not given | Those of the original graph attention network, with an output bias
# How the graph enters | A weighted summation | It multiplies each edge's attention before the weights are
#   normalised. No edge is dropped or sampled
# Self-loops | Equation 6 is infinite there | Each holds 90% of its row, [or the network stays at
#   chance](docs/models.md#mff-danet)
# Distances | MNI coordinates | The data's positions. Their unit cancels, so the prior is scaled to 1 for the
#   nearest pair
# Windows in equation 8 | Not stated | K is computed for each training window in evaluation mode, then
#   averaged
# Heads, batch size | Not stated | The earlier code's
# "Learning rate decay" of 0.0001 | As named | Weight decay, as in the earlier code, which has no schedule
# Starting values | Not stated | Kaiming-normal convolutions; Xavier-uniform graph layers

# @package _global_
# LI-DSN: temporal and spatial token streams that interact in every layer.
model:
  name: lidsn
  _target_: mibci.models.lidsn.LIDSN
  width: 40  # Of a token, and a multiple of `heads`. Figure 4 varies it and the depths.
  spatial_depth: 3  # Layers of the spatial stream (Ns), at most `temporal_depth`.
  temporal_depth: 3  # Layers of the temporal stream (Nt).
  heads: 4  # Of TSIA.
  expansion: 4  # The width of the feed-forward blocks, in token widths.
  spatial_maps: 16  # Filters of the spatial tokenizer.
  kernel: 63  # The length of the depthwise convolution.
  pool: null  # Samples per temporal token. `null` is half a second, at most 128; with band power, one step.
  dropout: 0.25  # On the temporal tokens and in the feed-forward blocks.
  position_embedding: learned  # `learned`, `sinusoidal` or `none` (Table V).
  interaction: tsia  # `tsia`; `none` for late fusion; `concat` for simple concatenation (Table V).
  direction: temporal  # The stream that is guided: `temporal`, `spatial` or `both` (Figure 3).
  cosine_gate: true  # Table V removes it.
  electrode_embedding: true  # Table V removes it.
  adaptive_fusion: true  # Table V removes it.
  position_deviation: 1.0  # Of the learned position tables at the start.
  residual: true  # Add TSIA's input to its output. **`false` is equation 11.**
  # `dbconformer` has a second batch norm, and starting weights of deviation 0.01. **`printed` is equation
  # 1.**
  tokenizer: dbconformer
preprocess:
  band: [8, 32]
  alignment: past
train:
  beta2: 0.95
  class_weighted: true

# Source: "LI-DSN: A Layer-wise Interactive Dual-Stream Network for EEG Decoding", arXiv:2604.01889. No code
#   by its authors is known. Most sizes that it omits come from DBConformer, whose settings it shares. [Two
#   equations are departed from](docs/models.md#li-dsn).
# Size: 122,860 parameters for 22 channels × 1000 samples and 2 classes. The paper reports 121.3 K.
# For SSVEP: Widen the band, as with `preprocess.band=[7,45]`. On Nakanishi2015 the paper also has
#   `preprocess.alignment=none`.
# For emotion: Set `preprocess.power_bands` and `preprocess.standardise=channel`, and switch the band and the
#   alignment off.
# Fast path: The temporal tokenizer is linear up to its second batch norm, and runs as one filter. On the CPU,
#   the spatial one pools before it normalises, and fused loops do each feed-forward block and each TSIA.
# Figures: The last layer's SACM and TCAM (heads averaged), the features before and after its TSIA, and the
#   channel weights.
#
# Step | Equations | Layers | Output per trial
# Temporal tokenizer | 1 | Pointwise convolution, batch norm, depthwise convolution, batch norm, GELU, average
#   pooling, dropout | 8 × 40
# Spatial tokenizer | 2, 3 | For each electrode: shared convolution, GELU, batch norm, mean over time, linear
#   | 22 × 40
# Positions | | A table added to each stream | same
# Each of 3 layers | 11 | Layer norm and a residual feed-forward block in each stream, then TSIA | same
# TSIA: SACM | 4 to 6 | Attention between electrodes (4 × 22 × 22), pooled by importance | 4 × 10
# TSIA: TCAM | 7 to 9 | Cosine gate, then attention between features (4 × 10 × 10) | 4 × 8 × 10
# TSIA: integration | 10 | Product of the two, projected. It is added to the temporal tokens | 8 × 40
# Adaptive fusion | 12 to 14 | Attention pooling over time, and a learned weight per electrode | 80
# Classifier |  | Linear to 64, to 32 and to the classes, with ELU and dropout (0.5, 0.3) between | 2
#
# Topic | Paper | Here
# Checkpoint | Early stopping, but its algorithm names only a training and a test set | The motor-imagery
#   tables [stop early](docs/models.md#when-to-stop) on training trials, in every row. **Departure:** the
#   model alone and the other tables score the last epoch
# Filter | None beyond MOABB's | 8 to 32 Hz, which is what MOABB's motor-imagery paradigm applies
# Test trials' alignment | Not stated | `past`: the test trials so far, without labels, as an online decoder
#   has them
# Heads | Not stated | 4, which divides most widths that one would sweep
# Temporal tokenizer | No sizes; equation 1 has one batch norm | DBConformer's length and pooling.
#   **Departure:** its second batch norm too
# Spatial tokenizer | 16 maps | Length 25, stride 5, pooled over the whole trial
# Feed-forward, pooling scorer, classifier | No sizes | DBConformer's
# Layer norm | Before a feed-forward block's residual pathway | On the branch alone. Normalising the stream
#   too gains nothing
# Residual round TSIA | Equation 11 has none | **Departure:** there is one
# Biases | None in equations 4 to 10 | None there, nor on the pooling score, where the softmax would cancel it
# Electrode embedding | C × head width | One per layer, shared by its heads
# Starting values | Not stated | DBConformer's for the temporal filters and position tables; deviation 0.02
#   for electrode embeddings; channel weights 1/C; PyTorch's defaults elsewhere
# Ns < Nt | Allowed | Later layers are guided by the last spatial block's output
# Guiding the spatial stream | A diagram | TSIA with the streams exchanged. With `both`, each direction has
#   its own weights and reads the other's tokens before their update
# Simple concatenation | Not described | Each token is joined to the mean of the other stream and projected
#   back, in every layer
# Tokens for band power | Not stated | One per step: 36 on SEED, 16 on FACED

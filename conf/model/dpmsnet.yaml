# @package _global_
# DPMS-Net: dynamic convolutions over space, time and frequency, trained with R-Drop.
model:
  name: dpmsnet
  _target_: mibci.models.dpmsnet.DPMSNet
  hscm: true  # Horizontal spatial correlation. Tables IX and X and Figure 5 remove this and the next three.
  fipm: true  # Frequency-related information perception.
  afcam: true  # Adaptive fine-grained channel attention.
  nfmm: true  # The neuron focus mechanism.
  temporal_variance: true  # Figure 6 removes it.
  # `false` makes every convolution static (Figure 7), [and changes how they
  # start](docs/models.md#why-ordinary-convolutions-score-less).
  dynamic: true
  kernels: 4  # Kernels that a dynamic convolution mixes, the paper's K. Table XI tries 2 to 6.
  compression: 0.25  # The scorer has ⌊maps × compression⌋ + 1 hidden units. Table XII tries 0.125 to 0.75.
  # Of the mixing softmax at the start. It falls by 3 after each epoch, down to 1, and is saved with the
  # weights.
  temperature: 34.0
  hscm_height: 2  # Adjacent channels that HSCM joins (S).
  temporal_lengths: [5, 25, 45, 65]  # Odd kernel lengths (T1 to T4). The paper resamples to 250 Hz.
  temporal_maps: 32  # Maps of the temporal convolutions (F2), shared equally by the lengths.
  spatial_maps: 64  # Maps of the convolution over all channels (F3). It is even.
  variance_windows: 10  # Windows of log-variance (M). Left-over samples are not used.
  stratified_length: 25  # The length of the stratified convolution (T5).
  # Before and after the stratified convolution. The second is shortened to fit a short trial.
  pooling: [8, 25]
  dropout: 0.4  # The probability of dropout.
  # The term that ξ multiplies: `local` as in equations 7 and 8, or `global` as in the cited code.
  afcam_xi: local
  # How equation 13 is made real: its `real` part, its `magnitude`, or an FFT of the `half_spectrum`. The last
  # two have no fast path.
  fipm_output: real
preprocess:
  band: [0.5, 40]
  filter: fir
train:
  max_epochs: 200
  schedule: cosine
  rdrop: 1.0

# Source: "Enhancing the Capability and Accuracy of Motor Imagery Classification: A Deep Neural
#   Network-Powered Multifaceted Strategy Model". No released code is known and the paper gives no parameter
#   count, so this is [one reading](docs/models.md#dpms-net) of its text. No equation is departed from.
# Size: 242,461 parameters for 22 channels × 1000 samples and 4 classes.
# Convolutions: All outside AFCAM are dynamic (equations 1 and 2). A small network scores K kernels from the
#   means of a trial's maps, and mixes them.
# Fast path: Up to the convolution over all channels it is linear, given a trial's mixing weights and the
#   batch's statistics, so those layers become one kernel per trial. R-Drop's passes share all before the
#   dropout.
# Figures: Each trial's AFCAM gates and kernel mixing weights.
#
# Step | Equations | Output
# HSCM: convolution over two adjacent channels |  | 1 × 22 × 1000
# Four temporal convolutions of 8 maps each, batch norm |  | 32 × 22 × 1000
# FIPM: 2-D FFT, pointwise convolution of the real and imaginary parts, inverse FFT; added to its input | 10
#   to 13 | 32 × 22 × 1000
# Convolution over all channels, batch norm, ELU |  | 64 × 1000
# AFCAM: a gate per map | 5 to 9 | 64 × 1000
# Path 1, stratified convolution: pooling by 8, length 25 in 32 groups, pointwise, batch norm, ELU, pooling by
#   25 |  | 64 × 5
# Path 2: log-variance of 10 windows | 3, 4 | 64 × 10
# NFMM on the two paths, joined in time | 14 to 16 | 64 × 15
# Dropout, linear layer |  | 4
#
# Topic | Paper | Here
# Order of the modules | Partly fixed by the shapes in its equations | As above
# F2 | Per length or in all | In all
# Norms and activations | Not given | As above
# Pooling, R-Drop weight | Not given | Tuned over a few values, in short runs on the training sessions of 2b's
#   subjects 1, 5 and 6
# Scorer and temperature | A softmax of a light network | The sizes and schedule of
#   kaijieshi7/Dynamic-convolution-Pytorch
# Biases, starting values | Not given | Dynamic convolutions have no bias, since a batch norm follows, and
#   start as PyTorch's convolutions do
# HSCM | Adjacent electrodes | Adjacent in the data set's channel order, with a row of zeros after the last
# FIPM's kernel and residual | Not given | Pointwise, with an orthonormal FFT; the result is added to the
#   input
# FIPM's output | Real, though equation 13 is complex | The real part
# AFCAM | No kernel length or starting value; ξ is a free factor | As in Lose-Code/UBRFC-Net, which it cites:
#   one 1-D kernel used twice, of length 3 for 64 maps; ξ is the sigmoid of a value that starts at −0.8
# Dropout | No position | Before the classifier
# R-Drop | Two passes | The batch norms' running statistics count the batch once
# FIR design | Not given | MNE's default taps, zero-phase, on the cut trial with its mean removed and its
#   edges mirrored. [`fir_mne`](docs/preprocessing.md#the-two-fir-filters) is MNE's own function, which strays
#   three times as far from filtering the continuous recording
# Epochs, selection | Not given | 200 epochs, and the last is tested

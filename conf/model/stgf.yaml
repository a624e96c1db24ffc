# @package _global_
# ST-GF: a temporal convolution between learned graphs of electrodes and of time slices.
model:
  name: stgf
  _target_: mibci.models.stgf.STGF
  channel_graph: true  # CCG
  time_graph: true  # TSG
  graph_init: neighbours  # neighbours | pearson | gaussian
  graph_layers: 2
  window: null  # samples; null is half a second, the paper's 125 at 250 Hz
  stride: null  # samples; null is four fifths of the window, the paper's 100
  maps: 64
  kernel_length: 63
  dropout: 0.5
  # These four follow the authors' code. The paper's wording is true, true, 0 and false.
  depthwise: false
  graph_transforms: false
  distant_weight: 0.1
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

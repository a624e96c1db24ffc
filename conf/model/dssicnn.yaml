# @package _global_
# DSSICNN: a filter-bank network guided by each trial's phase-locking graph.
model:
  name: dssicnn
  _target_: mibci.models.dssicnn.DSSICNN
  filters: 64  # m
  window: null  # w, in samples; null is one second, the paper's 250 at 250 Hz
  spatial_guidance: true
  acsim: true
  asdta: true
  heads: 1
  acsim_length: 5
  dropout: 0.1
  max_norm: 2.0
preprocess:
  graph_edges: 100
  bands: [[4, 8], [8, 12], [12, 16], [16, 20], [20, 24], [24, 28], [28, 32], [32, 36], [36, 40]]
train:
  max_epochs: 1500
  batch_size: 16
  lr: 0.001
  weight_decay: 0.001
  selection: two_stage
  patience: 200

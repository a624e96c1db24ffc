# @package _global_
# DSSICNN: a filter-bank network guided by each trial's phase-locking graph.
model:
  name: dssicnn
  _target_: mibci.models.dssicnn.DSSICNN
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

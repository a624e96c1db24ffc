# @package _global_
# DBConformer: one transformer over time and one over electrodes.
model:
  name: dbconformer
  _target_: mibci.models.baselines.dbconformer.DBConformer
  depth: 2
  pool: null
  dropout: 0.5
preprocess:
  band: [8, 32]
  alignment: past
train:
  class_weighted: true

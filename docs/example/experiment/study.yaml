# @package _global_
# DSSICNN with and without each of two ideas.
defaults:
  - override /model: dssicnn
  - override /dataset: bciciv2b
model:
  name: attentive
  _target_: study_parts.Attentive
  attention: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.attention: false,true
      train.loss: null,study_parts.focal

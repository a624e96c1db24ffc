# The store, mirrored to Weights & Biases with one run per experiment.
kind: wandb
project: null
entity: null
group: null
name: null
tags: []
offline: false

# The store, mirrored to Weights & Biases with one run per experiment.
kind: wandb
project: null # WANDB_PROJECT, or mibci
entity: null # your default team
group: null
offline: false

# The store, mirrored to Weights & Biases with one run per experiment.
kind: wandb
project: null # WANDB_PROJECT, or mibci
entity: null # your default team
group: null # WANDB_RUN_GROUP, or one per sweep
name: null # WANDB_NAME, or as in dssicnn/bciciv2a/loso lr=0.001
tags: [] # beside WANDB_TAGS
offline: false

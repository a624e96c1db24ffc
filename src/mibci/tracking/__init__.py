"""The store, mirrored to Weights & Biases or to TensorBoard's files."""

SERVICES = {"wandb": "W&B", "tensorboard": "TensorBoard"}  # by logger.kind, which also names their folders
BEHIND = 3  # the exit status of a mirror that has said what it could not send; a crash gives another

# @package _global_
# EEG-GAT: graph attention over electrodes, on short windows.
model:
  name: eeg_gat
  _target_: mibci.models.baselines.eeg_gat.EEGGAT
  prior: distance  # `distance`, or `uniform`, which needs no electrode positions.
  self_loop_share: 0.9  # The share of each row of the graph that lies on the electrode itself.
  graph_norm: false  # Scale each trial by its own electrodes in the graph layers.
  readout: flatten  # `flatten` the electrodes, or take their `mean`, as the source and MFF-DANet's tables do.
preprocess:
  band: [1, 35]
  standardise: channel
  window: 160
  stride: 20
train:
  max_epochs: 500
  batch_size: 200
  weight_decay: 0.0001

# Source: "EEG-GAT: graph attention networks for classification of electroencephalogram (EEG) signals", after
#   a third party's AIRightGpl/Brain_EEGAT.
# Parameters: 16,650 at 64 × 160 with `readout=mean`
# Choices: No graph normalisation, as in the source's later revisions, and no batch norm in the head. It has
#   MFF-DANet's preprocessing and prior graph, as that paper states. **Departure:** the electrodes are
#   flattened, not averaged, [or it cannot tell left from right](docs/models.md#other-baselines).

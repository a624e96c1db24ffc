# Train once on another data set, and test every subject of `dataset`, over what the two have in common.
name: cross_dataset
_target_: mibci.protocols.cross_dataset.CrossDataset
source: null  # The data set to train on: any name that `dataset=` takes. Only its `dataset` section is used.
classes: null  # Exactly these pairs, the tested name first: `{left_hand:T1,right_hand:T2}`.
channels: null  # Likewise for channels.
# As the keys under `dataset`, for the source. `null` keeps its value. A key that is not listed needs a plus.
source_settings:
  subjects: null
  sessions: null
  max_trials: null
  classes: null
  channels: null
  tmin: null
  tmax: null
  sfreq: null
  path: null
  pattern: null
  events: null
  labels: null
  unit: null
  stream: null
  source: null  # for protocol.source=moabb
  options: null

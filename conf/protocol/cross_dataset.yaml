# Train once on another data set, and test every subject of `dataset`, over what the two have in common.
name: cross_dataset
_target_: mibci.protocols.cross_dataset.CrossDataset
source: null  # The data set to train on: any name that `dataset=` takes. Only its `dataset` section is used.
# Exactly these pairs, the tested name first: `{left_hand:T1,right_hand:T2}`. `null` pairs names that are
# equal but for case, spaces, `_`, `-` and `.`, with `left`, `right`, `foot`, `both_feet` and `both_hands` for
# `left_hand`, `right_hand`, `feet` and `hands`.
classes: null
# Likewise for channels. `null` matches their names as in [your own files](docs/own-data.md#channels).
channels: null
# As the keys under `dataset`, for the source. `null` keeps its value. A key that is not listed needs a plus.
# The source is first read whole, so naming its classes and channels saves downloads and cache. In results,
# its subjects are called `SOURCE:NAME`.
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

# @package _global_
# SEED emotion (your licensed copy): 15 subjects, first of 3 sessions, 62 channels, negative or positive
dataset:
  name: seed
  _target_: mibci.data.emotion.seed.Seed
  subjects: null
  sessions: [1]
  max_trials: null
  classes: [negative, positive]  # There is also `neutral`.
  channels: null
  eog: false
  tmin: null  # The part of each clip to use, in seconds from its start. `null` is all of it.
  tmax: null  # The end of that part.
  sfreq: 200.0
  path: null  # The folder that holds `Preprocessed_EEG`. `null` is `SEED` under `data_dir`.
  segment: 20.0  # The seconds of a clip that make one trial.
  step: 4.0  # The seconds between segments.
# Every model gets relative band power here, in place of its own filters.
preprocess:
  crop: null
  sfreq: null
  band: null
  graph_edges: null
  bands: null
  power_bands: [[1, 3], [4, 8], [8, 12], [12, 16], [16, 20], [20, 28], [30, 45]]
  power_window: 2.0
  power_step: 0.5
  alignment: none
  standardise: channel
  window: null
  stride: null

# Source: "Investigating critical frequency bands and channels for EEG-based emotion recognition with deep
#   neural networks"
# Licence: By agreement with the BCMI laboratory of Shanghai Jiao Tong University. MOABB has no entry, and the
#   agreement's text is not checked here.
# Files: `SEED/Preprocessed_EEG/1_20131027.mat` and the like, with `label.mat` beside them. They are never
#   downloaded.
# Notes: The defaults give LI-DSN's 7,920 samples, 528 a subject, each of 36 sub-windows (62 × 252 values).
#   `dataset.sessions=null dataset.classes=null` takes everything. The cache needs 0.5 GB a subject with the
#   defaults. CB1 and CB2 are given the positions of I1 and I2.

# @package _global_
# FACED emotion (your licensed copy): 123 subjects, 1 session, 32 channels, low or high valence
dataset:
  name: faced
  _target_: mibci.data.emotion.faced.Faced
  subjects: null  # They count from 0, like the files.
  sessions: null
  max_trials: null
  classes: [low, high]
  channels: null
  eog: false
  tmin: null  # The part of each clip to use, in seconds from its start. `null` is all of it.
  tmax: null  # The end of that part.
  sfreq: 250.0
  path: null  # The folder that holds `Processed_data` and `Data`. `null` is `FACED` under `data_dir`.
  segment: 20.0  # The seconds of a clip that make one trial.
  step: 4.0  # The seconds between segments.
  threshold: 3.0  # A clip is `high` if the subject rated its valence above this, from 0 to 7.
# Every model gets relative band power here, in place of its own filters.
preprocess:
  crop: null
  sfreq: null
  band: null
  graph_edges: null
  bands: null
  power_bands: [[1, 3], [4, 8], [8, 12], [12, 16], [16, 20], [20, 28], [30, 45]]
  power_window: 4.0
  power_step: 1.0
  alignment: none
  standardise: channel
  window: null
  stride: null

# Source: "A large finer-grained affective computing EEG dataset"
# Licence: Not confirmed for the authors' files. They are on Synapse (doi:10.7303/syn50614194), whose terms
#   apply. EEGDash lists NEMAR's conversion (doi:10.82901/nemar.nm000112) as CC BY 4.0.
# Files: `FACED/Processed_data/sub000.pkl`, and `FACED/Data/sub000/After_remarks.mat` (or `Rating/` for
#   `Data/`). They are never downloaded. Only a NumPy array of numbers is accepted from a pickle, and no code
#   in it can run.
# Notes: A subject has 84 trials in the order of viewing, each of 16 sub-windows (32 × 112 values). Each
#   rating is matched to its EEG by the video's number. The released loader of EmT reads the arousal rating
#   and does not match by video, so scores obtained with it are not comparable.

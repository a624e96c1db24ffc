# SEED emotion (your licensed copy): 15 subjects, first of 3 sessions, 62 channels, negative or positive
name: seed
_target_: mibci.data.emotion.seed.Seed
subjects: null
sessions: [1]
max_trials: null
classes: [negative, positive]  # also neutral
channels: null
tmin: null  # the part of each clip to use; null is all of it
tmax: null
sfreq: 200.0
path: null  # the folder that holds Preprocessed_EEG; null is SEED under data_dir
segment: 20.0  # seconds in one trial
step: 4.0

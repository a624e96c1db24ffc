# OpenBMI motor imagery: 54 subjects, 2 sessions, 20 of 62 channels, left or right hand
name: openbmi
_target_: mibci.data.public.imagery.OpenBmi
subjects: null
sessions: null
max_trials: null
classes: [left_hand, right_hand]
channels: [FC5, FC3, FC1, FC2, FC4, FC6, C5, C3, C1, Cz, C2, C4, C6, CP5, CP3, CP1, CPz, CP2, CP4, CP6]
eog: false
tmin: 0.0
tmax: 4.0
sfreq: 250.0

# Source: doi:10.5524/100542
# Licence: GPL 3.0. MOABB also quotes the article's CC BY 4.0.
# Notes: Run 1 is the block without feedback, and run 2 the one with it. Only the chosen sessions' files are
#   needed.

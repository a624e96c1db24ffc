# BCI Competition IV 2b: 9 subjects, 5 sessions, 3 bipolar channels, left or right hand
name: bciciv2b
_target_: mibci.data.public.graz.Bciciv2b
subjects: null
sessions: null
max_trials: null
classes: [left_hand, right_hand]
channels: null
eog: false
tmin: 0.0
tmax: 4.0
sfreq: 250.0

# Source: doi:10.1109/TNSRE.2007.906956
# Licence: CC BY-ND 4.0. Credit the authors, and share no altered recordings, such as the cache's.
# Notes: A session has 120 to 160 trials. The standard split trains on sessions 1 to 3, and tests on 4 and 5.
#   There are three EOG channels.

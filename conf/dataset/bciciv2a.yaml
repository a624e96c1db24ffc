# BCI Competition IV 2a: 9 subjects, 2 sessions, 22 channels, four kinds of motor imagery
name: bciciv2a
_target_: mibci.data.public.graz.Bciciv2a
subjects: null
sessions: null
max_trials: null
classes: [left_hand, right_hand, feet, tongue]
channels: null
eog: false
tmin: 0.0
tmax: 4.0
sfreq: 250.0
artifacts: keep  # `drop` leaves out the trials that the data set flags, in test sessions too.

# Source: doi:10.3389/fnins.2012.00055
# Licence: CC BY-ND 4.0. Credit the authors, and share no altered recordings, such as the cache's.
# Notes: These are BNCI's MAT files, not the competition's GDF files. There are three EOG channels.

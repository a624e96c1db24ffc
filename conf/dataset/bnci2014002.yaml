# BNCI2014-002: 14 subjects, 1 session, 15 channels, right hand or feet
name: bnci2014002
_target_: mibci.data.public.graz.Bnci2014002
subjects: null
sessions: null
max_trials: null
classes: [right_hand, feet]
channels: null
eog: false
tmin: 0.0
tmax: 5.0
sfreq: 512.0

# Source: doi:10.1515/bmt-2014-0117
# Licence: CC BY-ND 4.0. Credit the authors, and share no altered recordings, such as the cache's.
# Notes: Runs 1 to 5 are the first 100 trials. The files name no electrodes and MOABB's names are a guess, so
#   the channels have no positions.

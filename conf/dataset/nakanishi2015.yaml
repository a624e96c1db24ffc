# Nakanishi2015 SSVEP: 9 subjects, 1 session, 8 channels, 12 flicker rates
name: nakanishi2015
_target_: mibci.data.public.ssvep.Nakanishi2015
subjects: null
sessions: null
max_trials: null
classes: ["9.25", "9.75", "10.25", "10.75", "11.25", "11.75", "12.25", "12.75", "13.25", "13.75", "14.25", "14.75"]
channels: null
eog: false
tmin: 0.0
tmax: 4.0
sfreq: 256.0

# Source: doi:10.1371/journal.pone.0140703
# Licence: None is stated. MOABB says "Unknown", and the README of the authors' `mnakanishi/12JFPM_SSVEP`
#   names none.
# Notes: Time 0 is the onset of the flicker. Each of the 15 blocks is a run. The order within a block is not
#   recorded, so protocols that need time order are refused. MOABB removes each trial's mean.

# Kalunga2016 SSVEP: 12 subjects, 1 session, 8 channels, three flicker rates and rest
name: kalunga2016
_target_: mibci.data.public.ssvep.Kalunga2016
subjects: null
sessions: null
max_trials: null
classes: ["13", "17", "21", rest]
channels: null
eog: false
tmin: 2.0
tmax: 4.0
sfreq: 256.0

# Source: doi:10.1016/j.neucom.2016.01.007
# Licence: CC BY 4.0. The copy in `sylvchev/dataset-ssvep-exoskeleton` is CC0.
# Notes: A subject's 2 to 5 recordings are the runs of one session, with 64 to 160 trials. Each recording
#   opens with its eight trials of rest, which folds within a subject part, as the published ones do; `loso`
#   does not.
# Unit: The files' values are read as millivolts. As volts, which MOABB assumes, the EEG's deviation would be
#   5 to 30 mV. The unit is inferred, so do not rely on absolute amplitudes.

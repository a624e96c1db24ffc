# Zhou2016: 4 subjects, 3 sessions, 14 channels, left hand, right hand or feet
name: zhou2016
_target_: mibci.data.public.imagery.Zhou2016
subjects: null
sessions: null
max_trials: null
classes: [left_hand, right_hand, feet]
channels: null
eog: false
tmin: 0.0
tmax: 5.0
sfreq: 250.0

# Source: doi:10.1371/journal.pone.0162657
# Licence: CC BY 4.0. NEMAR's deposit `nm000115` says CC0.
# Notes: The real sessions depart from the planned 150 trials, which the run reports. A subject's folder may
#   be left as `sub-1.zip`. The mirror is not known to have these files.

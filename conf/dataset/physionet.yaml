# PhysioNet motor imagery: 104 of 109 subjects, 1 session, 64 channels, four classes
name: physionet
_target_: mibci.data.public.imagery.Physionet
subjects: null  # `null` is all but 88, 89, 92, 100 and 104, which MFF-DANet also excludes.
sessions: null
max_trials: null
# There is also `rest`, from the runs of the other chosen classes.
classes: [left_hand, right_hand, hands, feet]
channels: null
eog: false
tmin: 0.0
tmax: 4.0
sfreq: 160.0

# Source: doi:10.1109/TBME.2004.827072
# Licence: ODC-By 1.0. NEMAR's deposit (doi:10.82901/nemar.on004362) says CC0.
# Notes: Only the runs of imagery are read, with 90 trials of the default classes. `left_hand` and
#   `right_hand` need R04, R08 and R12; `hands` and `feet` need R06, R10 and R14. A recording at another rate
#   is resampled.

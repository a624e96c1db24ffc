# Liu2024: 50 patients with acute stroke, 1 session, 29 channels, left or right hand
name: liu2024
_target_: mibci.data.public.imagery.Liu2024
subjects: null
sessions: null
max_trials: null
classes: [left_hand, right_hand]
channels: null
eog: false
tmin: 0.0
tmax: 4.0
sfreq: 500.0

# Source: doi:10.1038/s41597-023-02787-8
# Licence: CC BY 4.0
# Notes: Left and right alternate. T3 to T6 are renamed T7, T8, P7 and P8. There are two EOG channels. The
#   archive `38516654` serves in place of `edffile/`. The mirror has the recordings, but not the two tables.

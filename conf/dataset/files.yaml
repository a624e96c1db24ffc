# Your own recordings: whatever MNE reads, BIDS, XDF, CSV, NPZ, MAT or HDF5
name: files
_target_: mibci.data.own.source.Files
path: null  # a file, folder or glob; `mibci data PATH` suggests the other settings
pattern: null  # for names that are not BIDS style, such as "S{subject}_day{session}", "{label}/*" or "{group}/*"
events: null  # classes and their markers, such as {left: 769, right: 770}; null takes every marker
labels: null  # a file, folder or glob with the classes of the cues in order, or with their times
tmin: null  # seconds from the cue; null is 0 to 4 s, or the whole of an epoch
tmax: null
sfreq: null  # the rate of files that have none; others are resampled to it
channels: null  # the channels to use, or the names for files that have none
eog: false
unit: null  # V, mV, uV, nV, or microvolts per count; null is the files' own, or one inferred from them all
stream: null  # the name of the EEG stream, if an XDF file has several
marker_column: null  # the name or number of the column, channel or XDF stream that holds the markers
trial_column: null  # in a table of stacked trials, the column that numbers them
variables: null  # of an array file: {signals: X, labels: y}; also onsets, sfreq, channels, classes, subject, session
cue_at: null  # seconds from the first sample of a cut trial to its cue
interleaved: null  # true if the trials are sorted by class, though the classes were mixed when recorded
subjects: null
sessions: null
classes: null
max_trials: null

# Your own recordings: whatever MNE reads, BIDS, XDF, CSV, NPZ, MAT or HDF5
name: files
_target_: mibci.data.own.source.Files
path: null  # A file, a folder with its subfolders, or a glob. `mibci data PATH` suggests the other settings.
# Where [subject, session, run, class and group](docs/own-data.md#subjects-and-sessions) are in a name that is
# not BIDS style, as in `S{subject}_day{session}` or `{label}/*`.
pattern: null
events: null  # Classes and their markers: `{left:769,right:[770,771]}`. `null` makes every marker a class.
labels: null  # A file, folder or glob with the classes of the cues in order, or with their times.
tmin: null  # Seconds from the cue. `null` is 0 to 4 s, or the whole of a cut trial.
tmax: null
sfreq: null  # The rate of files that state none. Trials of other files are resampled to it.
channels: null  # The channels to use, in order, or the names for a file that has none. `null` is all EEG.
eog: false
# What the stored numbers are: `V`, `mV`, `uV`, `nV`, or microvolts per count. `null` is the files' own, or
# [inferred](docs/own-data.md#units).
unit: null
stream: null  # The name of an XDF file's EEG stream. `null` is the one of type EEG.
# The name, or the number from 1, of the column or channel with the markers; also an XDF stream, a channel of
# one, or a column of a side file. Other markers are then ignored. `null` finds it by name or content.
marker_column: null
trial_column: null  # The column that numbers a table's trials. `null` is one headed `trial` or `epoch`.
# Which variable of a MAT, NPZ or HDF5 file is which: `{signals:X,labels:mrk.y}`, and also `onsets`, `sfreq`,
# `channels`, `classes`, `subject` and `session`. `null` finds them by name.
variables: null
cue_at: null  # Seconds from the first sample of a cut trial to its cue. `null` is the file's, or 0.
interleaved: null
subjects: null
sessions: null
classes: null
max_trials: null

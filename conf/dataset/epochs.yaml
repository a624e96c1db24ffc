# MNE Epochs in memory, from Python only: mibci.run(dataset=epochs)
name: epochs
_target_: mibci.data.own.epochs.source.KeptEpochs
path: null  # `mibci.run` sets it to their copy in the cache.
events: null  # Classes and their names in `event_id`, such as `{hand:[left,right],feet:feet}`.
tmin: null  # Seconds from the cue. `null` is the whole of an epoch.
tmax: null
sfreq: null
channels: null  # `null` is the EEG channels that none of the Epochs marks as bad. Bad ones can be named.
eog: false
unit: null  # For Epochs that are not in volts: `mV`, `uV`, `nV`, or microvolts per count.
interleaved: null
subjects: null
sessions: null
classes: null  # Names in `event_id`, or tags in them: `left` matches `cue/left`.
max_trials: null

# Forms: Epochs are one subject and session, and a list is a subject's sessions in time order. A mapping has either for
#   each subject. Columns of `metadata` for the subject, session and run are used, but a mapping's key wins.
# Reading: Volts become microvolts. Positions are the montage's, or else the standard ones. Trials are put in the order
#   of their events, and those that share signal stay on one side of a split. The checks and limits of files apply.
# Cache: The Epochs are copied into `cache_dir`, until `mibci data --clear-cache`. Units are keyed by their content.

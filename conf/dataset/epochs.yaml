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

# MNE Epochs in memory, from Python only: mibci.run(dataset=epochs)
name: epochs
_target_: mibci.data.own.epochs.source.KeptEpochs
path: null  # mibci.run sets it to their copy in the cache
events: null  # classes and their names in event_id, such as {hand: [left, right], feet: feet}
tmin: null  # seconds from the cue; null is the whole of an epoch
tmax: null
sfreq: null  # the rate to resample to
channels: null  # null is the EEG channels that are not marked as bad
eog: false
unit: null  # for Epochs that are not in volts: mV, uV, nV, or microvolts per count
interleaved: null  # true if the trials are sorted by class, though the classes were mixed when recorded
subjects: null
sessions: null
classes: null
max_trials: null

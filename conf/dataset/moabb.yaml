# Any other data set of MOABB, by name: dataset.source=Cho2017
name: moabb
_target_: mibci.data.public.by_name.ByName
subjects: null
interleaved: null
sessions: null
max_trials: null
classes: null
channels: null
eog: false
tmin: null  # `null` is MOABB's interval. The window may begin up to 3 s before that.
tmax: null  # It may end up to 1 s after.
sfreq: null
source: null  # A class of `moabb.datasets`.
options: null  # Its arguments, such as `{accept:true}`.

# Licence: Each data set's own. See `METADATA.documentation.license` of its MOABB class.
# From Python: `dataset=` also takes such a class, or an object of it with its subjects and arguments. An override wins.
#   Choose sessions, window and classes by the settings, not on the object. Of any other class, pass the Epochs.

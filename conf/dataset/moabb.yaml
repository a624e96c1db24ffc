# Any other data set of MOABB, by name: dataset.source=Cho2017
name: moabb
_target_: mibci.data.public.by_name.ByName
subjects: null
interleaved: null  # true if MOABB sorts the trials by class, though they were mixed when recorded
sessions: null
max_trials: null
classes: null  # all of its events
channels: null
eog: false
tmin: null  # MOABB's interval
tmax: null
sfreq: null
source: null  # the name of the class in moabb.datasets
options: null  # its arguments, such as {accept: true}

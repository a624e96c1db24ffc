# An example: simulated tones in noise.
name: tones
_target_: tones.Tones
subjects: null
amplitude: 8.0

# @package _global_
# Simulated motor imagery, made on the spot: 4 subjects, 2 sessions, 12 channels. Not real EEG
dataset:
  name: simulated
  _target_: mibci.data.simulated.Simulated
  subjects: null
  sessions: null
  max_trials: null
  classes: [left_hand, right_hand]  # There are also `feet` and `tongue`.
  # Any of the 10-05 system. A channel's signal does not depend on the others chosen.
  channels: [FC3, FCz, FC4, C5, C3, Cz, C4, C6, CP3, CPz, CP4, Pz]
  eog: false
  tmin: 0.0
  tmax: 4.0
  sfreq: 250.0
  n_subjects: 4  # Up to 1,000. More leave the existing ones as they are.
  n_sessions: 2  # Up to 100. More leave the existing ones as they are.
  n_trials: 80  # Per session, up to 5,000, shared evenly among the classes. A subject may hold 500 million numbers.
  effect: 0.7  # The typical fall of a rhythm's log amplitude, up to 10. 0 leaves nothing to decode.
  seed: 0  # Of the signals.
  # Confounds to plant for an [audit](docs/audit.md#the-probes): a glance at 0.25 s that is held (`eyes`), a
  # motor wave from 0.6 to 5 s (`slow`), a visual response (`cue`), a wave in the second `before_cue`, noise
  # above 35 Hz at the rim (`muscle`), or blocks of ten with drifting gains (`order`). With a list, even an
  # empty one, there are `HEOG` and `VEOG`.
  confounds: null
# A demonstration should be quick, so no model gets its paper's hundreds of epochs here.
train:
  max_epochs: 40

# Signal: 30 dipoles in a uniform sphere, at 250 Hz. Five motor sources under C3, C4, Cz, C5 and C6 carry mu
#   and beta rhythms, and one under POz carries alpha. 24 scattered sources and each electrode add 1/f noise.
# Imagery: From the cue to 5 s it weakens the rhythms under C4 (`left_hand`), C3 (`right_hand`), Cz (`feet`),
#   or C5 and C6 (`tongue`), by an amount that varies from trial to trial.
# Variation: Subjects differ in source positions, peak frequencies and aptitude. Sessions differ in cap
#   position, contact and noise level.
# Widest window: −3 to 7 s

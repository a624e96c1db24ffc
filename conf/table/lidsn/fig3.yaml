title: LI-DSN by the direction of its interaction, across subjects
paper: "LI-DSN: A Layer-wise Interactive Dual-Stream Network for EEG Decoding"
overrides: >-
  model=lidsn protocol=loso recipe=lidsn preprocess.band=[8,32] preprocess.alignment=past
  preprocess.standardise=none seeds=[0,1,2,3,4]
  train.selection=validation train.monitor=loss train.patience=30
rows:
  Bidirectional: model.direction=both
  ST to S: model.direction=spatial
  ST to T: model.direction=temporal
columns:
  BNCI2014001: dataset=bciciv2a dataset.sessions=[1] dataset.classes=[left_hand,right_hand]
  BNCI2014002: dataset=bnci2014002 dataset.max_trials=100
  BNCI2014004: dataset=bciciv2b dataset.sessions=[1] dataset.max_trials=120 dataset.tmax=4.5
  Zhou2016: dataset=zhou2016 dataset.sessions=[1] dataset.classes=[left_hand,right_hand]
spread: seeds
reference: ST to T
plot: bars
published:
  Bidirectional: 75.12 | - | - | -
  ST to T: 77.86 ± 1.23 | 77.25 ± 0.13 | 71.44 ± 0.27 | 86.53 ± 1.24
notes:
  - >-
    The paper gives this comparison as a figure only. Its text has one bidirectional score; ST to T is the
    full model of its Table II.
  - >-
    The paper mentions early stopping, and its algorithm evaluates on the test set alone, so its checkpoint
    may have been chosen there. Here no test score chooses one; train.track_test=true shows what that would
    add.
  - >-
    As in Table II, training stops early on the last fifth of each training subject's trials.
  - >-
    The paper says that its ± is over subjects, but the values fit a deviation over its five seeds, so that is
    shown.
  - >-
    What the paper leaves open follows the code of DBConformer, whose protocols it shares: MOABB's 8-32 Hz
    band, the running alignment, and 4.5 s trials on BNCI2014004.

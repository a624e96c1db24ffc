title: Ablations of LI-DSN, across subjects
paper: "LI-DSN: A Layer-wise Interactive Dual-Stream Network for EEG Decoding"
overrides: >-
  model=lidsn protocol=loso recipe=lidsn preprocess.band=[8,32] preprocess.alignment=past
  preprocess.standardise=none seeds=[0,1,2,3,4]
  train.selection=validation train.monitor=loss train.patience=30
rows:
  w/o Positional Embedding: model.position_embedding=none
  w/o Interaction (Late Fusion): model.interaction=none
  w/o TSIA (Simple Concat): model.interaction=concat
  w/o Cosine Gate: model.cosine_gate=false
  w/o Ele-Pos Embedding: model.electrode_embedding=false
  w/o Adaptive Fusion: model.adaptive_fusion=false
  LI-DSN (Full Model): ""
columns:
  BNCI2014001: dataset=bciciv2a dataset.sessions=[1] dataset.classes=[left_hand,right_hand]
  BNCI2014002: dataset=bnci2014002 dataset.max_trials=100
  Zhou2016: dataset=zhou2016 dataset.sessions=[1] dataset.classes=[left_hand,right_hand]
spread: seeds
reference: LI-DSN (Full Model)
published:
  w/o Positional Embedding: 74.79 ± 1.18 | 74.67 ± 0.14 | 84.87 ± 1.19
  w/o Interaction (Late Fusion): 73.25 ± 1.32 | 72.05 ± 0.15 | 81.51 ± 1.38
  w/o TSIA (Simple Concat): 72.37 ± 1.72 | 70.56 ± 0.23 | 80.31 ± 1.65
  w/o Cosine Gate: 75.22 ± 1.15 | 75.29 ± 0.08 | 84.01 ± 1.21
  w/o Ele-Pos Embedding: 75.65 ± 1.20 | 75.34 ± 0.12 | 83.92 ± 1.26
  w/o Adaptive Fusion: 73.69 ± 1.45 | 73.90 ± 0.14 | 82.14 ± 1.41
  LI-DSN (Full Model): 77.86 ± 1.23 | 77.25 ± 0.13 | 86.53 ± 1.24
notes:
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

title: LI-DSN and baselines on four motor-imagery data sets
paper: "LI-DSN: A Layer-wise Interactive Dual-Stream Network for EEG Decoding"
overrides: >-
  recipe=lidsn preprocess.band=[8,32] preprocess.alignment=past preprocess.standardise=none seeds=[0,1,2,3,4]
  train.selection=validation train.monitor=loss train.patience=30
rows:
  SCNN: model=shallow_convnet
  DCNN: model=deep_convnet
  EEGNet: model=eegnet model.filters=4 model.kernel=125
  FBCNet: model=fbcnet model.windows=3 preprocess.bands=null
  CTNet: model=ctnet model.width=16 model.heads=2
  MSVTNet: model=msvtnet
  IFNet: model=ifnet preprocess.bands=null
  Conformer: model=eeg_conformer
  DBConformer: model=dbconformer
  LI-DSN: model=lidsn
columns:
  CO / BNCI2014001: >-
    dataset=bciciv2a dataset.sessions=[1] dataset.classes=[left_hand,right_hand] protocol=chronological
    protocol.per_class=true
  CO / BNCI2014002: dataset=bnci2014002 dataset.max_trials=100 protocol=chronological protocol.per_class=true
  CO / BNCI2014004: >-
    dataset=bciciv2b dataset.sessions=[1] dataset.max_trials=120 dataset.tmax=4.5 protocol=chronological
    protocol.per_class=true
  CO / Zhou2016: >-
    dataset=zhou2016 dataset.sessions=[1] dataset.classes=[left_hand,right_hand] protocol=chronological
    protocol.per_class=true
  CV / BNCI2014001: >-
    dataset=bciciv2a dataset.sessions=[1] dataset.classes=[left_hand,right_hand] protocol=kfold
  CV / BNCI2014002: dataset=bnci2014002 dataset.max_trials=100 protocol=kfold
  CV / BNCI2014004: >-
    dataset=bciciv2b dataset.sessions=[1] dataset.max_trials=120 dataset.tmax=4.5 protocol=kfold
  CV / Zhou2016: dataset=zhou2016 dataset.sessions=[1] dataset.classes=[left_hand,right_hand] protocol=kfold
  LOSO / BNCI2014001: >-
    dataset=bciciv2a dataset.sessions=[1] dataset.classes=[left_hand,right_hand] protocol=loso
  LOSO / BNCI2014002: dataset=bnci2014002 dataset.max_trials=100 protocol=loso
  LOSO / BNCI2014004: >-
    dataset=bciciv2b dataset.sessions=[1] dataset.max_trials=120 dataset.tmax=4.5 protocol=loso
  LOSO / Zhou2016: dataset=zhou2016 dataset.sessions=[1] dataset.classes=[left_hand,right_hand] protocol=loso
extra:
  EEGNet:  # half a second at 512 Hz
    CO / BNCI2014002: model.kernel=256
    CV / BNCI2014002: model.kernel=256
    LOSO / BNCI2014002: model.kernel=256
  IFNet:  # windows of 125 samples, or 128 at 512 Hz
    CO / BNCI2014002: model.windows=20
    CO / BNCI2014004: model.windows=9
    CO / Zhou2016: model.windows=10
    CV / BNCI2014002: model.windows=20
    CV / BNCI2014004: model.windows=9
    CV / Zhou2016: model.windows=10
    LOSO / BNCI2014002: model.windows=20
    LOSO / BNCI2014004: model.windows=9
    LOSO / Zhou2016: model.windows=10
  DBConformer:
    CO / BNCI2014002: model.depth=4
    LOSO / BNCI2014002: model.depth=6
    LOSO / Zhou2016: model.depth=6
spread: seeds
reference: LI-DSN
published:
  SCNN:
    - 73.57 ± 2.37 | 79.07 ± 2.01 | 68.15 ± 1.42 | 75.03 ± 6.18
    - 78.22 ± 0.21 | 81.24 ± 0.52 | 68.13 ± 0.61 | 82.90 ± 0.91
    - 72.22 ± 1.02 | 70.57 ± 1.41 | 62.19 ± 0.80 | 82.10 ± 0.71
  DCNN:
    - 59.29 ± 1.64 | 64.07 ± 2.68 | 62.41 ± 1.58 | 78.03 ± 2.41
    - 61.59 ± 1.12 | 67.17 ± 0.32 | 63.51 ± 0.42 | 79.68 ± 1.11
    - 73.21 ± 1.81 | 74.34 ± 0.81 | 62.56 ± 0.62 | 83.84 ± 1.21
  EEGNet:
    - 69.05 ± 1.02 | 66.07 ± 2.76 | 68.43 ± 2.21 | 80.13 ± 3.35
    - 71.86 ± 1.03 | 68.90 ± 1.37 | 68.91 ± 0.88 | 85.30 ± 2.12
    - 73.64 ± 1.11 | 72.86 ± 0.41 | 67.78 ± 0.90 | 83.22 ± 1.80
  FBCNet:
    - 68.97 ± 1.28 | 69.50 ± 1.02 | 65.46 ± 1.56 | 63.33 ± 2.31
    - 74.74 ± 0.72 | 74.53 ± 0.72 | 67.17 ± 0.31 | 80.01 ± 0.52
    - 72.56 ± 1.02 | 71.31 ± 0.77 | 67.09 ± 0.74 | 82.07 ± 0.93
  CTNet:
    - 73.49 ± 2.12 | 71.00 ± 1.78 | 71.57 ± 1.32 | 76.81 ± 5.14
    - 75.97 ± 0.77 | 75.50 ± 0.93 | 70.96 ± 1.11 | 86.38 ± 1.48
    - 73.40 ± 1.22 | 74.14 ± 0.81 | 65.28 ± 1.09 | 83.88 ± 1.01
  MSVTNet:
    - 74.60 ± 3.03 | 78.93 ± 1.42 | 71.30 ± 1.50 | 70.32 ± 1.42
    - 81.28 ± 0.72 | 80.91 ± 0.52 | 73.59 ± 0.64 | 88.06 ± 1.21
    - 77.10 ± 1.33 | 74.61 ± 1.12 | 67.41 ± 0.83 | 84.95 ± 1.44
  IFNet:
    - 77.94 ± 0.87 | 78.29 ± 1.73 | 73.43 ± 1.71 | 81.70 ± 2.14
    - 82.62 ± 0.92 | 80.21 ± 0.52 | 72.02 ± 0.53 | 87.78 ± 1.01
    - 74.52 ± 0.67 | 73.90 ± 0.71 | 67.69 ± 0.39 | 86.21 ± 0.97
  Conformer:
    - 78.57 ± 0.72 | 76.21 ± 1.52 | 72.04 ± 1.61 | 73.87 ± 4.45
    - 83.62 ± 1.01 | 79.30 ± 0.31 | 73.15 ± 0.71 | 85.67 ± 1.52
    - 73.07 ± 2.01 | 72.84 ± 1.44 | 64.22 ± 1.14 | 82.43 ± 1.46
  DBConformer:
    - 80.16 ± 1.83 | 79.14 ± 0.16 | 75.09 ± 1.54 | 82.49 ± 2.42
    - 83.66 ± 0.42 | 81.36 ± 0.33 | 74.17 ± 0.62 | 91.54 ± 0.17
    - 77.67 ± 0.55 | 77.17 ± 0.84 | 69.85 ± 0.52 | 85.37 ± 0.78
  LI-DSN:
    - 80.95 ± 1.09 | 81.57 ± 1.33 | 75.19 ± 0.23 | 84.65 ± 1.87
    - 83.79 ± 0.69 | 82.57 ± 0.44 | 75.11 ± 0.18 | 91.48 ± 1.38
    - 77.86 ± 1.23 | 77.25 ± 0.13 | 71.44 ± 0.27 | 86.53 ± 1.24
notes:
  - >-
    CO trains on the first 80% of each class, CV is five contiguous folds, and LOSO leaves one subject out.
    Every model is trained with LI-DSN's recipe.
  - >-
    The paper mentions early stopping, and its algorithm evaluates on the test set alone, so its checkpoint
    may have been chosen there. Here no test score chooses one; train.track_test=true shows what that would
    add.
  - >-
    Every row stops early, as the paper's section IV-D says: after 30 epochs without a lower loss on the last
    fifth of each training subject's trials. The loss and the 30 were chosen on the second session of
    BNCI2014004, which this table does not use. Within a subject that fifth is about 19 trials, and holding
    them out lowers every row; train.selection=last trains on all.
  - >-
    The paper says that its ± is over subjects, but the values fit a deviation over its five seeds, so that is
    shown.
  - >-
    What the paper leaves open follows the code of DBConformer, whose protocols it shares: MOABB's 8-32 Hz
    band, the running alignment, and 4.5 s trials on BNCI2014004.
  - >-
    The paper gives no sizes for its baselines, so they have those of that code. EEGNet has 4 temporal filters
    of half a second, CTNet a width of 16 and 2 heads, and IFNet and FBCNet no filter bank. IFNet's windows
    are about 125 samples long, and FBCNet has three. DBConformer has its depth for each data set.
  - >-
    No setting here gives the rest of that code's changes. Its FBCNet takes groups of electrodes as its bands.
    Its EEGNet and IFNet have no max-norm, and that EEGNet's batch norms have a momentum of 0.1, not 0.01. It
    downsamples the input of DCNN on BNCI2014002 and Zhou2016, and of SCNN on BNCI2014002.
  - >-
    Under CO and CV, that code aligns the test trials on the whole test part, later trials included, before
    its running alignment. Here a trial is aligned on those up to it alone; preprocess.alignment=all comes
    nearer to that code.
  - >-
    That code's script for CO trains 200 epochs at a rate of 0.0001, so the published CO baselines may have
    been trained so. Here they get the paper's 100 epochs at 0.001; train.lr=0.0001 train.max_epochs=200 gives
    the script's.
  - >-
    The paper has no live experiment. Its pictures of attention and saliency (Figures 6 and 7) have no table
    here; see mibci explain.

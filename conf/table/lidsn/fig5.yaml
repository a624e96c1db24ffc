title: Accuracy against size of LI-DSN and baselines on BNCI2014001
paper: "LI-DSN: A Layer-wise Interactive Dual-Stream Network for EEG Decoding"
overrides: >-
  dataset=bciciv2a dataset.sessions=[1] dataset.classes=[left_hand,right_hand] protocol=loso recipe=lidsn
  preprocess.band=[8,32] preprocess.alignment=past preprocess.standardise=none seeds=[0,1,2,3,4]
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
scores: [accuracy, parameters, mflops]
spread: seeds
reference: LI-DSN
plot: cost
published:
  LI-DSN: "- | 121.3 K | 6.12"
notes:
  - >-
    The paper gives this comparison as a figure only, and its text has LI-DSN's size alone. It does not name
    the protocol; this is LOSO, with the runs of lidsn/table2.
  - The paper does not define its FLOPs, which for LI-DSN fit a count of multiply-adds.
  - >-
    The baselines have the sizes of DBConformer's code, as in lidsn/table2: EEGNet has 4 temporal filters of
    half a second, CTNet a width of 16 and 2 heads, and IFNet and FBCNet no filter bank. IFNet's windows are
    about 125 samples long, and FBCNet has three. That code's FBCNet also splits the electrodes into groups,
    so its size differs.

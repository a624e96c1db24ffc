title: Accuracy against size of LI-DSN and baselines on BNCI2014001
paper: "LI-DSN: A Layer-wise Interactive Dual-Stream Network for EEG Decoding"
overrides: >-
  dataset=bciciv2a dataset.sessions=[1] dataset.classes=[left_hand,right_hand] protocol=loso recipe=lidsn
  preprocess.band=[8,32] preprocess.alignment=past preprocess.standardise=none seeds=[0,1,2,3,4]
rows:
  SCNN: model=shallow_convnet
  DCNN: model=deep_convnet
  EEGNet: model=eegnet
  FBCNet: model=fbcnet
  CTNet: model=ctnet
  MSVTNet: model=msvtnet
  IFNet: model=ifnet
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

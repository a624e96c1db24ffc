title: DSSICNN and baselines across subjects on 2a
paper: Dynamic graph based attention spectral network for motor imagery-brain computer interface
overrides: dataset=bciciv2a protocol=loso train.augmentation=none
rows:
  FBCSPCNN: not run (too little is known to rebuild it)
  CLTNet: not run (too little is known to rebuild it)
  EEGNet: model=eegnet
  CRAM: model=cram
  CCNN: not run (too little is known to rebuild it)
  Multi-branch 3D CNN: model=multibranch_3d
  FBCNet: model=fbcnet
  ADFCNN: model=adfcnn
  DSSICNN: model=dssicnn
scores: [accuracy, f1]
reference: DSSICNN
test: wilcoxon
stars: [0.1, 0.05]
published:
  FBCSPCNN: 92.66 | -
  CLTNet: 58.28 ± 16.56* | -
  EEGNet: 59.74 ± 6.78 | 58.39 ± 7.54
  CRAM: 59.10 ± 10.85* | -
  CCNN: 55.35 ± 10.66** | -
  Multi-branch 3D CNN: 52.17 ± 8.76** | -
  FBCNet: 50.25 ± 12.95** | 46.45 ± 15.32**
  ADFCNN: 61.27 ± 13.07 | 59.32 ± 15.15
  DSSICNN: 62.79 ± 15.01 | 62.55 ± 15.13
notes:
  - >-
    The paper does not say how its checkpoint was chosen, and gives no epoch count or batch size. Here each
    model has its own recipe, without augmentation as in the paper.
  - The published FBCSPCNN was trained with augmentation, and lies about 30 points above every other row.

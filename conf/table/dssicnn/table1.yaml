title: DSSICNN and baselines on BCI Competition IV 2a
paper: Dynamic graph based attention spectral network for motor imagery-brain computer interface
overrides: dataset=bciciv2a preprocess.band=null preprocess.standardise=none train.augmentation=none
rows:
  CLTNet: not run (too little is known to rebuild it)
  Shallow ConvNet: model=shallow_convnet
  Deep ConvNet: model=deep_convnet
  EEGNet: model=eegnet model.kernel=125 model.separable_kernel=22
  FBCNet: model=fbcnet
  EEGConformer: model=eeg_conformer
  SHNN: not run (too little is known to rebuild it)
  FBMSNet: model=fbmsnet
  IFNet: model=ifnet model.windows=6 preprocess.crop=[0,3]
  ADFCNN: model=adfcnn
  MI-BMInet: model=mi_bminet
  DSSICNN: model=dssicnn
columns:
  Session-independent: protocol=session_independent
  Session-dependent: protocol=session_dependent
scores: [accuracy, f1]
reference: DSSICNN
test: wilcoxon
stars: [0.1, 0.05]
published:
  CLTNet: 83.02 ± 9.50 | - | - | -
  Shallow ConvNet: 66.47 ± 12.60** | 65.66 ± 12.44** | 59.63 ± 14.36** | 57.54 ± 15.01**
  Deep ConvNet: 60.15 ± 18.33** | 57.51 ± 20.94** | 57.07 ± 14.16** | 54.45 ± 14.61**
  EEGNet: 71.10 ± 15.19** | 70.70 ± 15.33** | 73.04 ± 14.42** | 72.56 ± 14.71**
  FBCNet: 74.11 ± 14.70** | 73.84 ± 14.96** | 77.56 ± 16.02** | 77.04 ± 16.47**
  EEGConformer: 71.60 ± 19.55** | 68.94 ± 23.43** | 74.63 ± 13.01** | 72.89 ± 14.49**
  SHNN: "- | - | 74.36 ± 14.77** | -"
  FBMSNet: 77.28 ± 12.10* | 76.60 ± 12.68* | 82.06 ± 11.84** | 81.38 ± 12.39**
  IFNet: 77.70 ± 14.42* | 77.11 ± 15.07** | 81.51 ± 13.88** | 81.10 ± 14.23**
  ADFCNN: 77.89 ± 10.66* | 77.50 ± 10.75* | 79.01 ± 11.27** | 78.42 ± 11.62**
  MI-BMInet: 77.18 ± 11.52* | - | - | -
  DSSICNN: 80.09 ± 13.72 | 79.79 ± 14.07 | 86.71 ± 10.02 | 86.19 ± 10.57
notes:
  - >-
    The paper does not say how its checkpoint was chosen, and gives no epoch count or batch size. Here each
    model has its own recipe, without augmentation as in the paper.
  - The paper's session-dependent split is 9:1. Here it is ten class-balanced folds of the first session.
  - The published CLTNet was trained with augmentation.
  - As in the paper, no row is standardised, and none has a band-pass of its own but for a filter bank.
  - >-
    The paper's parameter counts fix some sizes: EEGNet has kernels of 125 and 22, and IFNet gets 3 s of each
    trial, here the first.
  - >-
    ADFCNN gets the first 3 s, which fits its published count. Five models vote, as in its authors' code, each
    validated on its own fifth of the training trials; the paper does not say whether its ADFCNN votes.
  - >-
    The paper's confusion matrices and pictures of the network (Figures 3 and 5 to 9) have no table here; see
    mibci explain.

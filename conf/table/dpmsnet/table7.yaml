title: DPMS-Net and baselines across subjects on 2b
paper: >-
  Enhancing the Capability and Accuracy of Motor Imagery Classification: A Deep Neural Network-Powered
  Multifaceted Strategy Model
overrides: dataset=bciciv2b protocol=loso seeds=[0,1,2,3,4]
rows:
  EEGNet: model=eegnet
  EEG-TCNet: model=eeg_tcnet
  FBCNet: model=fbcnet
  Conformer: model=eeg_conformer
  M-FANet: not run (too little is known to rebuild it)
  ADFCNN: model=adfcnn
  TMSA-Net: model=tmsanet model.width=6
  DPMS-Net: model=dpmsnet
extra:  # The paper's filter. DPMS-Net has it from its own file.
  EEGNet: &filtered
    "": preprocess.band=[0.5,40] preprocess.filter=fir
  EEG-TCNet: *filtered
  FBCNet: *filtered
  Conformer: *filtered
  ADFCNN: *filtered
  TMSA-Net: *filtered
scores: [accuracy, f1, p]
fractions: [f1]
reference: DPMS-Net
test: paired_t
stars: [0.05, 0.01, 0.001]
published:
  EEGNet: 71.07 ± 6.45*** | 0.6624 | 7.06e-5
  EEG-TCNet: 72.02 ± 6.36*** | 0.6683 | 0.0005
  FBCNet: 68.28 ± 5.71** | 0.6359 | 0.0060
  Conformer: 69.24 ± 6.95** | 0.6452 | 0.0040
  M-FANet: 69.84 ± 5.24** | 0.6581 | 0.0025
  ADFCNN: 72.83 ± 7.71* | 0.6817 | 0.0452
  TMSA-Net: 73.43 ± 7.21* | 0.6905 | 0.0188
  DPMS-Net: 76.01 ± 6.41 | 0.7135 | -
notes:
  - >-
    The paper gives no epoch count and does not say how its checkpoint was chosen. Its DPMS-Net scores are
    means of five runs; the table gives every row five seeds, and each model its own recipe.
  - >-
    The released code of TMSA-Net reports the best test epoch, so published scores may be optimistic.
    train.track_test=true measures by how much.
  - TMSA-Net has its authors' width for 2b.
  - >-
    Every row gets the paper's 0.5-40 Hz FIR filter in place of its own band. The paper gives no sizes for its
    baselines and names no normalisation, so each keeps its own, and any filter bank.
  - >-
    ADFCNN keeps its authors' input, the first 3 s, and their vote of five models, each validated on its own
    fifth of the training trials. It thus costs five trainings.
  - >-
    The paper leaves some of DPMS-Net's settings open. Those that docs/reference/models.md lists as tuned,
    such as the pooling and the R-Drop weight, were chosen on the training sessions of 2b. Across subjects on 2b,
    those sessions are also test data.

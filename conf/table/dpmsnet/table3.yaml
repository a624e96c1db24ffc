title: DPMS-Net and baselines within subjects on 2a
paper: >-
  Enhancing the Capability and Accuracy of Motor Imagery Classification: A Deep Neural Network-Powered
  Multifaceted Strategy Model
overrides: dataset=bciciv2a seeds=[0,1,2,3,4]
rows:
  EEGNet: model=eegnet
  EEG-TCNet: model=eeg_tcnet
  FBCNet: model=fbcnet
  DRDA: model=drda protocol=transfer
  Conformer: model=eeg_conformer
  IDAN: not run (too little is known to rebuild it)
  ATCNet: model=atcnet
  M-FANet: not run (too little is known to rebuild it)
  ADFCNN: model=adfcnn
  HCA-Net: not run (too little is known to rebuild it)
  NexusNet: model=nexusnet
  DPMS-Net: model=dpmsnet
extra:  # The paper's filter. DPMS-Net has it from its own file.
  EEGNet: &filtered
    "": preprocess.band=[0.5,40] preprocess.filter=fir
  EEG-TCNet: *filtered
  FBCNet: *filtered
  Conformer: *filtered
  ATCNet: *filtered
  ADFCNN: *filtered
  NexusNet: *filtered
scores: [subjects, accuracy, f1, p]
fractions: [f1]
reference: DPMS-Net
test: paired_t
stars: [0.05, 0.01, 0.001]
published:
  EEGNet: 79.86 58.68 89.93 64.93 63.19 58.68 64.24 73.61 77.08 | 70.22 ± 10.72*** | 0.6891 | 0.0002
  EEG-TCNet: 85.77 65.02 94.51 64.91 75.36 61.40 87.36 83.76 78.03 | 77.35 ± 11.58** | 0.7603 | 0.0097
  FBCNet: 85.42 60.42 90.63 76.39 74.31 53.82 84.38 79.51 80.90 | 76.20 ± 11.97** | 0.7449 | 0.0010
  DRDA: 83.19 55.14 87.43 75.28 62.29 57.15 86.18 83.61 82.00 | 74.75 ± 12.96** | 0.7258 | 0.0016
  Conformer: 87.59 61.71 92.94 77.63 58.27 64.33 87.36 84.92 87.92 | 78.07 ± 13.14* | 0.7634 | 0.0309
  IDAN: 83.29 63.97 90.30 76.94 69.34 60.08 89.31 82.35 82.81 | 77.60 ± 10.85*** | 0.7582 | 0.0003
  ATCNet: 85.07 67.71 93.75 77.54 77.08 68.29 88.15 86.15 87.85 | 81.29 ± 9.14* | 0.7989 | 0.0209
  M-FANet: 87.61 69.93 91.92 73.61 76.84 63.39 85.17 78.63 87.18 | 79.36 ± 9.39** | 0.7746 | 0.0014
  ADFCNN: 87.15 61.45 93.75 75.69 75.34 65.27 88.54 82.29 85.06 | 79.39 ± 10.85** | 0.7751 | 0.0075
  HCA-Net: 83.68 61.81 94.44 78.47 79.86 68.75 89.93 84.72 83.68 | 80.59 ± 10.08 | 0.7915 | 0.0525
  NexusNet: 82.29 60.42 96.53 71.18 70.49 67.71 89.24 85.42 85.76 | 78.78 ± 11.81* | 0.7743 | 0.0250
  DPMS-Net: 88.86 74.61 94.87 83.58 78.49 70.04 91.71 83.97 89.26 | 83.93 ± 8.23 | 0.8246 | -
notes:
  - >-
    The paper gives no epoch count and does not say how its checkpoint was chosen. Its DPMS-Net scores are
    means of five runs; the table gives every row five seeds, and each model its own recipe.
  - The paper's text gives DPMS-Net a deviation of 8.19, where its table has 8.23.
  - >-
    Every row gets the paper's 0.5-40 Hz FIR filter in place of its own band. The paper gives no sizes for its
    baselines and names no normalisation, so each keeps its own, and any filter bank.
  - >-
    ADFCNN keeps its authors' input, the first 3 s, and their vote of five models, each validated on its own
    fifth of the training trials. It thus costs five trainings.
  - >-
    DRDA also trains on both sessions of the eight other subjects, so it sees far more data than the other rows.
    It keeps its authors' low-pass at 38 Hz. Their code chooses its checkpoint by the test loss and normalises
    the test session by its own statistics. Here a fifth of the subject's training session validates, and the
    statistics are those of training.
  - >-
    NexusNet's released code chooses its checkpoint on one half of the test session and scores the other. Here
    a fifth of the training session validates. Its trials start at the cue, not 0.5 s before.
  - >-
    The paper leaves some of DPMS-Net's settings open. Those that docs/reference/models.md lists as tuned,
    such as the pooling and the R-Drop weight, were chosen on the training sessions of 2b.
  - >-
    Of the paper's experiments, the live test with five participants and its latencies (Table XIII) has no
    table here.

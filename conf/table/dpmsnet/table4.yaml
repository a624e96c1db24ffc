title: DPMS-Net and baselines within subjects on 2b
paper: >-
  Enhancing the Capability and Accuracy of Motor Imagery Classification: A Deep Neural Network-Powered
  Multifaceted Strategy Model
overrides: dataset=bciciv2b seeds=[0,1,2,3,4]
rows:
  FBCSP: model=fbcsp_svm
  EEGNet: model=eegnet
  EEG-TCNet: model=eeg_tcnet
  FBCNet: model=fbcnet
  Conformer: model=eeg_conformer
  FBMSNet: model=fbmsnet
  LightConvNet: >-
    model=lightconvnet model.filters=64
    train.batch_size=150 train.max_epochs=500 train.patience=50 train.second_stage_epochs=200
  M-FANet: not run (too little is known to rebuild it)
  SWCNet: not run (too little is known to rebuild it)
  SST-DPN: model=sst_dpn
  DPMS-Net: model=dpmsnet
extra:  # The paper's filter. DPMS-Net has it from its own file.
  FBCSP:
    "": preprocess.band=[0.5,40] preprocess.filter=fir preprocess.crop=[0.5,4]
  EEGNet: &filtered
    "": preprocess.band=[0.5,40] preprocess.filter=fir
  EEG-TCNet: *filtered
  FBCNet: *filtered
  Conformer: *filtered
  FBMSNet: *filtered
  LightConvNet: *filtered
  SST-DPN: *filtered
scores: [subjects, accuracy, f1, p]
fractions: [f1]
reference: DPMS-Net
test: paired_t
stars: [0.05, 0.01, 0.001]
published:
  FBCSP: 70.00 60.36 60.94 97.50 93.12 80.63 78.13 92.50 86.88 | 80.00 ± 13.85** | 0.7964 | 0.0047
  EEGNet: 70.31 70.36 78.44 95.33 93.44 82.18 91.88 87.19 71.65 | 82.37 ± 10.15* | 0.8187 | 0.0127
  EEG-TCNet: 69.69 69.07 77.22 96.14 91.13 74.57 84.96 91.25 74.38 | 81.21 ± 10.14** | 0.8046 | 0.0024
  FBCNet: 67.38 61.21 67.19 90.06 93.75 72.31 80.56 88.44 71.56 | 76.94 ± 11.64*** | 0.7597 | 0.0002
  Conformer: 82.06 67.14 63.18 97.12 87.03 88.91 87.81 93.29 91.37 | 84.22 ± 11.49 | 0.8339 | 0.0962
  FBMSNet: 72.81 53.21 80.31 97.19 95.00 85.63 84.38 90.00 88.75 | 83.03 ± 13.39* | 0.8201 | 0.0192
  LightConvNet: 76.56 60.00 67.19 97.81 94.38 86.88 84.69 92.50 89.38 | 83.26 ± 12.83* | 0.8225 | 0.0173
  M-FANet: 67.77 68.24 81.03 96.33 89.91 81.87 89.55 92.56 77.91 | 82.80 ± 10.25** | 0.8186 | 0.0039
  SWCNet: 71.04 66.76 82.31 96.33 86.45 81.19 90.06 87.61 83.92 | 82.85 ± 9.16** | 0.8213 | 0.0016
  SST-DPN: 77.50 68.93 82.81 96.88 96.25 87.50 89.06 93.44 87.50 | 86.65 ± 9.10** | 0.8577 | 0.0041
  DPMS-Net: 78.77 71.81 82.13 98.16 96.58 89.63 92.12 95.60 90.64 | 88.38 ± 8.96 | 0.8801 | -
scored_differently: [FBCSP]
notes:
  - >-
    The paper gives no epoch count and does not say how its checkpoint was chosen. Its DPMS-Net scores are
    means of five runs; the table gives every row five seeds, and each model its own recipe.
  - >-
    Every row gets the paper's 0.5-40 Hz FIR filter in place of its own band. The paper gives no sizes for its
    baselines and names no normalisation, so each keeps its own, and any filter bank.
  - >-
    FBCSP's published scores are, to within 0.7 points a subject, the kappas of the competition's winner (Ang
    et al. 2012) turned into accuracies. Those are each subject's best over all time points of the test
    trials, from training sessions chosen per subject. Here one window, 0.5-4 s, is scored, and a support
    vector machine learns from all three sessions, so expect a lower score. docs/reference/models.md compares
    the two.
  - >-
    SST-DPN's published mean is its authors' own figure. Their script, for 2a, filters nothing and always
    trains 300 more epochs on all training trials; here that stage ends once the validation loss falls below
    the first stage's training loss.
  - >-
    Conformer's script for 2b has 10 layers of 5 heads, a 4-40 Hz band, batches of 100 and 2000 epochs at a
    constant rate, and reports the best test epoch. Here it has 6 layers of 10 heads and batches of 72, and
    the last of 500 epochs of a cosine schedule is scored.
  - >-
    LightConvNet has the 64 maps, batches of 150 and at most 500 epochs with a patience of 50 of its authors'
    recipe for 2a. They lower the rate on plateaus and always train 200 more epochs; here the rate is
    constant, and that stage can end early, as SST-DPN's does.
  - >-
    EEG-TCNet's script, for 2a, trains 750 epochs at a constant rate on unfiltered trials that start 0.5 s
    before the cue. Here it gets 500 epochs of a cosine schedule, and EEGNet 100. FBCNet and FBMSNet have the
    two-stage training of FBMSNet's code.
  - >-
    The paper leaves some of DPMS-Net's settings open. Those that docs/reference/models.md lists as tuned,
    such as the pooling and the R-Drop weight, were chosen on the training sessions of 2b.

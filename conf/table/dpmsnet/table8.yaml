title: DPMS-Net and baselines across stroke patients
paper: >-
  Enhancing the Capability and Accuracy of Motor Imagery Classification: A Deep Neural Network-Powered
  Multifaceted Strategy Model
overrides: dataset=liu2024 preprocess.sfreq=250 protocol=loso seeds=[0,1,2,3,4]
rows:
  EEGNet: model=eegnet
  DeepConvNet: model=deep_convnet
  EEG-TCNet: model=eeg_tcnet
  Conformer: model=eeg_conformer
  ADFCNN: model=adfcnn
  EEG-TransNet: model=eeg_transnet
  TMSA-Net: model=tmsanet
  DPMS-Net: model=dpmsnet
extra:  # The paper's filter. DPMS-Net has it from its own file.
  EEGNet: &filtered
    "": preprocess.band=[0.5,40] preprocess.filter=fir
  DeepConvNet: *filtered
  EEG-TCNet: *filtered
  Conformer: *filtered
  ADFCNN: *filtered
  EEG-TransNet: *filtered
  TMSA-Net: *filtered
stand_in: [liu2024]
scores: [accuracy, f1, p]
fractions: [f1]
reference: DPMS-Net
test: paired_t
stars: [0.05, 0.01, 0.001]
published:
  EEGNet: 53.25 ± 7.81** | 0.4988 | 0.0062
  DeepConvNet: 52.58 ± 7.34** | 0.4832 | 0.0037
  EEG-TCNet: 52.97 ± 6.84* | 0.4857 | 0.0125
  Conformer: 54.73 ± 7.89* | 0.5019 | 0.0398
  ADFCNN: 54.93 ± 8.28 | 0.5028 | 0.0766
  EEG-TransNet: 54.58 ± 7.32 | 0.4996 | 0.0927
  TMSA-Net: 53.28 ± 5.94* | 0.4911 | 0.0123
  DPMS-Net: 57.58 ± 6.62 | 0.5328 | -
notes:
  - >-
    The paper gives no epoch count and does not say how its checkpoint was chosen. Its DPMS-Net scores are
    means of five runs; the table gives every row five seeds, and each model its own recipe.
  - >-
    Dataset 3 is private: 24 stroke patients, 16 channels, 60 trials of 6 s each. Liu2024 (50 stroke patients,
    40 trials of 4 s) stands in for it.
  - >-
    The released code of EEG-TransNet and TMSA-Net reports the best test epoch, so published scores may be
    optimistic. train.track_test=true measures by how much.
  - >-
    Every row gets the paper's 0.5-40 Hz FIR filter in place of its own band. The paper gives no sizes for its
    baselines and names no normalisation, so each keeps its own, and any filter bank.
  - >-
    ADFCNN keeps its authors' input, the first 3 s, and their vote of five models, each validated on its own
    fifth of the training trials. It thus costs five trainings.
  - >-
    The paper leaves some of DPMS-Net's settings open. Those that docs/reference/models.md lists as tuned,
    such as the pooling and the R-Drop weight, were chosen on the training sessions of 2b.

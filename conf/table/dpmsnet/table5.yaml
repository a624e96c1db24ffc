title: DPMS-Net and baselines within stroke patients
paper: >-
  Enhancing the Capability and Accuracy of Motor Imagery Classification: A Deep Neural Network-Powered
  Multifaceted Strategy Model
overrides: >-
  dataset=liu2024 preprocess.sfreq=250 protocol=chronological protocol.test_fraction=0.3334 seeds=[0,1,2,3,4]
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
  EEGNet: 61.67 ± 12.72* | 0.6057 | 0.0211
  DeepConvNet: 60.90 ± 12.62** | 0.5973 | 0.0091
  EEG-TCNet: 57.08 ± 11.49** | 0.5613 | 0.0013
  Conformer: 54.17 ± 6.4*** | 0.5327 | 3.64e-5
  ADFCNN: 62.08 ± 12.49* | 0.6125 | 0.0122
  EEG-TransNet: 63.67 ± 12.17 | 0.6276 | 0.0902
  TMSA-Net: 63.73 ± 11.93 | 0.6281 | 0.0664
  DPMS-Net: 67.67 ± 11.07 | 0.6705 | -
notes:
  - >-
    The paper gives no epoch count and does not say how its checkpoint was chosen. Its DPMS-Net scores are
    means of five runs; the table gives every row five seeds, and each model its own recipe.
  - >-
    Dataset 3 is private: 24 stroke patients, 16 channels, 60 trials of 6 s each. Liu2024 (50 stroke patients,
    40 trials of 4 s) stands in for it. Within a subject, the last third of the trials is tested, as in the
    paper.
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

title: DPMS-Net with and without HSCM and AFCAM
paper: >-
  Enhancing the Capability and Accuracy of Motor Imagery Classification: A Deep Neural Network-Powered
  Multifaceted Strategy Model
overrides: model=dpmsnet seeds=[0,1,2,3,4]
rows:
  Without HSCM and AFCAM: model.hscm=false model.afcam=false
  Without HSCM: model.hscm=false
  Without AFCAM: model.afcam=false
  DPMS-Net: ""
columns:
  Subject dependent / Dataset 1 (2a): dataset=bciciv2a
  Subject dependent / Dataset 2 (2b): dataset=bciciv2b
  Subject dependent / Dataset 3 (stroke): >-
    dataset=liu2024 preprocess.sfreq=250 protocol=chronological protocol.test_fraction=0.3334
  Subject independent / Dataset 1 (2a): dataset=bciciv2a protocol=loso
  Subject independent / Dataset 2 (2b): dataset=bciciv2b protocol=loso
  Subject independent / Dataset 3 (stroke): dataset=liu2024 preprocess.sfreq=250 protocol=loso
stand_in: [liu2024]
scores: [accuracy, p]
reference: DPMS-Net
test: paired_t
stars: [0.05, 0.01, 0.001]
published:
  Without HSCM and AFCAM:
    - 79.71 | 5.62e-5 | 85.55 | 0.0012 | 64.79 | 0.0492
    - 63.41 | 0.0014 | 73.19 | 0.0008 | 54.79 | 0.0035
  Without HSCM:
    - 81.15 | 0.0003 | 86.85 | 0.0037 | 66.67 | 0.3034
    - 65.08 | 0.0059 | 74.76 | 0.0390 | 56.53 | 0.0307
  Without AFCAM:
    - 80.17 | 0.0001 | 85.80 | 0.0018 | 65.42 | 0.1736
    - 63.91 | 0.0019 | 73.91 | 0.0010 | 55.28 | 0.0174
  DPMS-Net:
    - 83.93 | - | 88.38 | - | 67.67 | -
    - 65.88 | - | 76.01 | - | 57.58 | -
notes:
  - >-
    The paper gives no epoch count and does not say how its checkpoint was chosen. Its DPMS-Net scores are
    means of five runs; the table gives every row five seeds.
  - >-
    Dataset 3 is private: 24 stroke patients, 16 channels, 60 trials of 6 s each. Liu2024 (50 stroke patients,
    40 trials of 4 s) stands in for it. Within a subject, the last third of the trials is tested, as in the
    paper.
  - >-
    The paper leaves some of DPMS-Net's settings open. Those that docs/reference/models.md lists as tuned,
    such as the pooling and the R-Drop weight, were chosen on the training sessions of 2b. Across subjects on 2b,
    those sessions are also test data.

title: DPMS-Net by the compression rate of dynamic convolution
paper: >-
  Enhancing the Capability and Accuracy of Motor Imagery Classification: A Deep Neural Network-Powered
  Multifaceted Strategy Model
overrides: model=dpmsnet seeds=[0,1,2,3,4]
rows:
  Compression = 0.125: model.compression=0.125
  Compression = 0.25: model.compression=0.25
  Compression = 0.5: model.compression=0.5
  Compression = 0.75: model.compression=0.75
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
reference: Compression = 0.25
test: paired_t
stars: [0.05, 0.01, 0.001]
plot: lines
published:
  Compression = 0.125:
    - 82.72 | 0.0025 | 86.98 | 0.0084 | 66.25 | 0.0639
    - 64.39 | 0.0219 | 74.60 | 0.0029 | 55.90 | 0.0267
  Compression = 0.25:
    - 83.93 | - | 88.38 | - | 67.67 | -
    - 65.88 | - | 76.01 | - | 57.58 | -
  Compression = 0.5:
    - 83.10 | 0.0764 | 87.85 | 0.0133 | 66.46 | 0.1096
    - 64.91 | 0.0471 | 75.51 | 0.0765 | 56.46 | 0.1253
  Compression = 0.75:
    - 82.60 | 0.0483 | 87.06 | 0.0962 | 65.83 | 0.0358
    - 64.41 | 0.0328 | 74.69 | 0.0042 | 55.69 | 0.0084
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

title: DPMS-Net by the number of dynamic kernels
paper: >-
  Enhancing the Capability and Accuracy of Motor Imagery Classification: A Deep Neural Network-Powered
  Multifaceted Strategy Model
overrides: model=dpmsnet seeds=[0,1,2,3,4]
rows:
  K = 2: model.kernels=2
  K = 3: model.kernels=3
  K = 4: model.kernels=4
  K = 5: model.kernels=5
  K = 6: model.kernels=6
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
reference: K = 4
test: paired_t
stars: [0.05, 0.01, 0.001]
plot: lines
published:
  K = 2:
    - 83.47 | 0.0418 | 87.53 | 0.0286 | 67.08 | 0.0289
    - 65.41 | 0.0391 | 75.72 | 0.0497 | 57.25 | 0.1054
  K = 3:
    - 83.68 | 0.1294 | 87.91 | 0.0364 | 67.42 | 0.0852
    - 65.72 | 0.0627 | 75.90 | 0.0913 | 57.33 | 0.1965
  K = 4:
    - 83.93 | - | 88.38 | - | 67.67 | -
    - 65.88 | - | 76.01 | - | 57.58 | -
  K = 5:
    - 83.74 | 0.0825 | 88.02 | 0.0953 | 67.33 | 0.0641
    - 65.64 | 0.1098 | 76.04 | 0.2409 | 57.08 | 0.0768
  K = 6:
    - 83.56 | 0.0353 | 87.89 | 0.1081 | 67.17 | 0.0301
    - 65.57 | 0.0863 | 75.83 | 0.0985 | 56.92 | 0.0479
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

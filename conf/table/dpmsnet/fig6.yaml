title: DPMS-Net without its temporal variance module
paper: >-
  Enhancing the Capability and Accuracy of Motor Imagery Classification: A Deep Neural Network-Powered
  Multifaceted Strategy Model
overrides: model=dpmsnet seeds=[0,1,2,3,4]
rows:
  Without temporal variance: model.temporal_variance=false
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
plot: bars
published:
  DPMS-Net:
    - 83.93 | - | 88.38 | - | 67.67 | -
    - 65.88 | - | 76.01 | - | 57.58 | -
losses:
  Without temporal variance: over 1.8 | over 1 | over 1.8 | - | over 1 | -
notes:
  - >-
    The paper gives this comparison as a figure only; the full model's published values are those of its Table
    IX. Its text states losses within subjects of over 1.8 points on Datasets 1 and 3 and over 1 on Dataset 2,
    and across subjects of over 1 on Dataset 2.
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

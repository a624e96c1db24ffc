title: DPMS-Net's accuracy and inference time, in place of its online test
paper: >-
  Enhancing the Capability and Accuracy of Motor Imagery Classification: A Deep Neural Network-Powered
  Multifaceted Strategy Model
overrides: dataset=bciciv2b
rows:
  DPMS-Net: model=dpmsnet
  Participant 1: &online not run (they took part in an online experiment)
  Participant 2: *online
  Participant 3: *online
  Participant 4: *online
  Participant 5: *online
stand_in: [bciciv2b]
replay: cues
scores: [decision_accuracy, max_inference, min_inference, mean_inference]
published:
  Participant 1: 77.50 | 0.1135 | 0.1078 | 0.1089
  Participant 2: 92.50 | 0.1124 | 0.1071 | 0.1085
  Participant 3: 87.50 | 0.1120 | 0.1076 | 0.1087
  Participant 4: 82.50 | 0.1125 | 0.1069 | 0.1082
  Participant 5: 85.00 | 0.1139 | 0.1081 | 0.1093
notes:
  - >-
    In the paper, five people imagined the left or the right hand for 4 s, in three sessions of 40 trials for
    training and a fourth online. Here 2b stands in: three sessions train, and the last two are replayed. The
    units are those of dpmsnet/table4 with seed 0.
  - >-
    The published times are for 16 channels recorded at 1000 Hz, on a laptop with a Ryzen 7 5800H and an RTX
    3070, so they do not compare with these.
  - With dataset=files, also set dataset.sfreq=250. Each subject's last session is then replayed.

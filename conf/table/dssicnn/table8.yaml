title: DSSICNN with a sliding window of 1 s, in place of its online experiment
paper: Dynamic graph based attention spectral network for motor imagery-brain computer interface
overrides: >-
  dataset=bciciv2a dataset.classes=[left_hand,right_hand] dataset.sessions=[1] dataset.tmin=1 dataset.tmax=2
  protocol=chronological protocol.test_fraction=0.4167
  preprocess.band=null preprocess.standardise=none train.augmentation=none
rows:
  DSSICNN: model=dssicnn model.window=50
  Participant 1: &online not run (they took part in an online experiment)
  Participant 2: *online
  Participant 3: *online
  Participant 4: *online
  Participant 5: *online
stand_in: [bciciv2a]
replay: {step: 0.2, threshold: 0.7, dwell: 1}
scores:
  [accuracy, f1, interval_seconds, decided, decision_accuracy, decision_seconds, false_per_minute,
   bits_per_minute]
published:
  Participant 1: 75 | 74.94 | 6.35 | - | - | - | - | -
  Participant 2: 80 | 79.91 | 6.73 | - | - | - | - | -
  Participant 3: 70 | 69.87 | 5.07 | - | - | - | - | -
  Participant 4: 87.76 | 87.72 | 6.98 | - | - | - | - | -
  Participant 5: 75 | 74.99 | 7.95 | - | - | - | - | -
notes:
  - >-
    In the paper, five people calibrated briefly and then drove robotic arms for 60 trials each, by imagining
    the left or the right hand, with windows of 1 s at 250 Hz and w = 50. Here those classes of 2a's first
    session stand in: 84 trials train, and the last 60 are replayed.
  - >-
    The paper does not say which second it decodes, or how windows become commands. Here the second from 1 to
    2 s after the cue trains, and gives accuracy and F1. The other scores are of the sliding window, whose
    threshold and dwell were not tuned. Trials of the feet and the tongue are cut out, and no interval
    spans one, so the interval mostly reflects the pace of the cues.
  - With dataset=files, also set dataset.tmin=1 dataset.tmax=2 dataset.sfreq=250.

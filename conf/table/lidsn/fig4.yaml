title: LI-DSN by depth (spatial, temporal) and width, on emotion recognition
paper: "LI-DSN: A Layer-wise Interactive Dual-Stream Network for EEG Decoding"
overrides: model=lidsn
rows:
  Depth = (1, 1): model.spatial_depth=1 model.temporal_depth=1
  Depth = (1, 2): model.spatial_depth=1 model.temporal_depth=2
  Depth = (2, 2): model.spatial_depth=2 model.temporal_depth=2
  Depth = (1, 3): model.spatial_depth=1 model.temporal_depth=3
  Depth = (2, 3): model.spatial_depth=2 model.temporal_depth=3
  Depth = (3, 3): model.spatial_depth=3 model.temporal_depth=3
  Depth = (3, 4): model.spatial_depth=3 model.temporal_depth=4
  Depth = (4, 4): model.spatial_depth=4 model.temporal_depth=4
  Width = 16: model.width=16
  Width = 24: model.width=24
  Width = 32: model.width=32
  Width = 40: model.width=40
  Width = 48: model.width=48
  Width = 64: model.width=64
columns:
  SEED: dataset=seed protocol=loso
  FACED: dataset=faced protocol=subject_kfold protocol.remainder=last
spread: folds
reference: Depth = (3, 3)
plot: lines
published:
  Depth = (3, 3): 82.37 ± 11.05 | 62.99 ± 4.41
  Width = 40: 82.37 ± 11.05 | 62.99 ± 4.41
notes:
  - >-
    The paper gives this sweep as a figure only. Its text names just the best depth and width, whose published
    values are those of its Table III; the other points are this project's choice.
  - >-
    A trial is a 20 s segment of relative band power, and SEED is its first session, which gives the paper's
    trial counts. FACED has ten folds of subjects. The figure's caption says LOSO for both.
  - >-
    FACED's labels here are each clip's own valence rating, above 3 or not. The published scores fit the
    loader of EmT, which reads arousal and pairs ratings with the wrong clips; on those labels, always
    answering 'high' beats every published FACED score. So the two are not scores on the same task.
  - >-
    The paper mentions early stopping, and its algorithm evaluates on the test set alone, so its checkpoint
    may have been chosen there. Here no test score chooses one; train.track_test=true shows what that would
    add.

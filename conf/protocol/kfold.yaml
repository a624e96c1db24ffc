# Contiguous folds within each subject.
name: kfold
_target_: mibci.protocols.within_subject.KFold
folds: 5  # Of each subject.
stratify: false  # Balance the classes over the folds.
shuffle: false  # Shuffle first. Neighbours in time then lie on both sides, which tends to flatter a model.
seed: 0  # Of the shuffle.

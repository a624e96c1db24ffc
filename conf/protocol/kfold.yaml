# Contiguous folds within each subject.
name: kfold
_target_: mibci.protocols.within_subject.KFold
folds: 5
stratify: false
shuffle: false
seed: 0

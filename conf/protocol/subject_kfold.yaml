# Consecutive groups of subjects are left out in turn.
name: subject_kfold
_target_: mibci.protocols.across_subjects.SubjectKFold
folds: 10  # Groups of subjects.
remainder: spread  # Left-over subjects are spread over the folds, or join the last.

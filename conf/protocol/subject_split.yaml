# Repeated random draws of training and test subjects.
name: subject_split
_target_: mibci.protocols.across_subjects.SubjectSplit
n_train: 20
n_test: 5
repeats: 5
seed: 0

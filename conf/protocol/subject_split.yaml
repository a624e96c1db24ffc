# Repeated random draws of training and test subjects.
name: subject_split
_target_: mibci.protocols.across_subjects.SubjectSplit
n_train: 20  # Subjects that train.
n_test: 5  # Subjects that test.
repeats: 5  # Draws.
seed: 0  # Of the draws.

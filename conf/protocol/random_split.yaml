# Repeated class-balanced random splits within each subject.
name: random_split
_target_: mibci.protocols.within_subject.RandomSplit
test_fraction: 0.2
repeats: 5
seed: 0

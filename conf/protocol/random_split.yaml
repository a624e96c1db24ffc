# Repeated class-balanced random splits within each subject.
name: random_split
_target_: mibci.protocols.within_subject.RandomSplit
test_fraction: 0.2  # The share that tests, rounded down.
repeats: 5  # Draws for each subject.
seed: 0  # Of the draws.

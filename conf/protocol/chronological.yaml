# Each subject's earliest trials train, the rest test.
name: chronological
_target_: mibci.protocols.within_subject.Chronological
test_fraction: 0.2  # The share that tests, rounded down.
n_train: null  # This many trials train, in place of a share.
per_class: false  # Split each class on its own.

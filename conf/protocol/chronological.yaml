# Each subject's earliest trials train, the rest test.
name: chronological
_target_: mibci.protocols.within_subject.Chronological
test_fraction: 0.2
n_train: null
per_class: false

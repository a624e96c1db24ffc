# Earlier sessions train, later ones test: the data set's standard split.
name: session_independent
_target_: mibci.protocols.within_subject.SessionIndependent
train_sessions: null
test_sessions: null

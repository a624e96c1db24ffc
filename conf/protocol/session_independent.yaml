# Earlier sessions train, later ones test: the data set's standard split.
name: session_independent
_target_: mibci.protocols.within_subject.SessionIndependent
train_sessions: null  # `null` is those before the first test session.
test_sessions: null  # `null` is the last one, or on 2b sessions 4 and 5.

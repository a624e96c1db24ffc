# The other subjects' training sessions train, and the left-out subject's test sessions test.
name: loso_sessions
_target_: mibci.protocols.transfer.SessionLeaveOneOut
train_sessions: null  # As under `session_independent`.
test_sessions: null  # Likewise.

# session_independent's split, with the other subjects to learn from too.
name: transfer
_target_: mibci.protocols.transfer.Transfer
train_sessions: null  # As under `session_independent`.
test_sessions: null  # Likewise.

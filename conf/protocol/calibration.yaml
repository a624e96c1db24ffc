# The other subjects train, with the first trials of the test sessions. The rest of those test.
name: calibration
_target_: mibci.protocols.transfer.Calibration
trials: 20  # How many independent, labelled trials the subject gives.
test_sessions: null  # As under `session_independent`.

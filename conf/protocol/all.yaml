# Train on every trial, for deployment. There is no score.
name: all
_target_: mibci.protocols.across_subjects.AllTrials

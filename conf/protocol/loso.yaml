# Leave one subject out.
name: loso
_target_: mibci.protocols.across_subjects.LeaveOneSubjectOut

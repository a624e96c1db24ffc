# Ten class-balanced folds in time order, within the first session.
name: session_dependent
_target_: mibci.protocols.within_subject.SessionDependent
folds: 10  # Of each subject.

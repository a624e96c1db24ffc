import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mibci.data.trials import TrialTable
from mibci.errors import UserError
from mibci.protocols.across_subjects import AllTrials, LeaveOneSubjectOut, SubjectKFold, SubjectSplit
from mibci.protocols.fold import Design
from mibci.protocols.validation import validation_mask
from mibci.protocols.within_subject import (
    Chronological,
    KFold,
    RandomSplit,
    SessionDependent,
    SessionIndependent,
)


def make_table(n_subjects=3, n_sessions=2, n_groups=20, n_classes=2, group_size=1, seed=0):
    generator, tables = np.random.default_rng(seed), []
    for subject in range(1, n_subjects + 1):
        labels = np.concatenate(
            [generator.permutation(np.arange(n_groups) % n_classes) for _ in range(n_sessions)]
        )
        session, group = np.divmod(np.arange(n_sessions * n_groups), n_groups)
        columns = (np.repeat(column, group_size) for column in (labels, session + 1, 1 + 0 * group, group))
        tables.append(TrialTable.of_subject(str(subject), *columns))
    return TrialTable.join(tables)


tables = st.builds(
    make_table,
    st.integers(3, 12),
    st.integers(2, 4),
    st.integers(12, 30),
    st.integers(2, 4),
    st.integers(1, 3),
    st.integers(0, 99),
)
WITHIN = [
    SessionIndependent(name="p"),
    SessionDependent(name="p"),
    Chronological(name="p"),
    Chronological(name="p", per_class=True),
    KFold(name="p"),
    KFold(name="p", shuffle=True, stratify=True),
    RandomSplit(name="p", repeats=2),
]
ACROSS = [
    LeaveOneSubjectOut(name="p"),
    SubjectKFold(name="p", folds=3),
    SubjectSplit(name="p", n_train=2, n_test=1),
]


def folds(protocol, table, **design):
    return list(protocol.split(table, Design(**design)))


def groups(table, rows):
    return set(zip(table.subject[rows], table.session[rows], table.group[rows], strict=True))


@given(tables, st.sampled_from(WITHIN + ACROSS))
def test_no_trial_or_clip_is_on_two_sides(table, protocol):
    for fold in folds(protocol, table):
        assert len(fold.train) and len(fold.test)
        assert not groups(table, fold.train) & groups(table, fold.test)
        held_out = validation_mask(table[fold.train], 0.2, "trials")
        assert not groups(table, fold.train[held_out]) & groups(table, fold.train[~held_out])
        assert set(table.label[fold.train[~held_out]]) == set(table.label[fold.train])


@given(tables, st.sampled_from(ACROSS))
def test_no_subject_is_on_two_sides(table, protocol):
    for fold in folds(protocol, table):
        assert not set(table.subject[fold.train]) & set(table.subject[fold.test])


@given(tables, st.sampled_from(WITHIN))
def test_a_subjects_folds_ignore_the_other_subjects(table, protocol):
    rows = np.flatnonzero(table.subject == "2")
    together = [fold for fold in folds(protocol, table) if fold.test[0] in rows]
    for joint, alone in zip(together, folds(protocol, table[rows]), strict=True):
        assert joint.train.tolist() == rows[alone.train].tolist()
        assert joint.test.tolist() == rows[alone.test].tolist()


@given(tables, st.sampled_from([*WITHIN[4:6], *ACROSS[:2]]))
def test_cross_validation_tests_every_trial_once(table, protocol):
    assert sorted(np.concatenate([fold.test for fold in folds(protocol, table)])) == list(range(len(table)))


@given(tables)
def test_default_folds_are_contiguous_and_chronological_tests_last(table):
    assert all((np.diff(fold.test) == 1).all() for fold in folds(KFold(name="p"), table))
    assert all(fold.train.max() < fold.test.min() for fold in folds(Chronological(name="p"), table))


def test_session_dependent_is_nine_to_one_and_balanced_in_the_first_session():
    table = make_table(1, 2, 288, 4)
    found = folds(SessionDependent(name="p"), table)
    assert len(found) == 10
    for fold in found:
        assert len(fold.test) in (28, 29) and len(fold.train) + len(fold.test) == 288
        assert set(table.session[fold.train]) == {1} and np.ptp(np.bincount(table.label[fold.test])) <= 1


def test_the_standard_split_and_a_split_of_the_training_sessions():
    table = make_table(1, 5)

    def sessions(**settings):
        (fold,) = folds(SessionIndependent(name="p", **settings), table, test_sessions=[4, 5])
        return set(table.session[fold.train]), set(table.session[fold.test])

    assert sessions() == ({1, 2, 3}, {4, 5})
    assert sessions(test_sessions=[3]) == ({1, 2}, {3})
    assert sessions(train_sessions=[3]) == ({3}, {4, 5})


def test_the_papers_fold_sizes():
    (fold,) = folds(Chronological(name="p", per_class=True), make_table(1, 1, 144))
    assert (len(fold.train), len(fold.test)) == (116, 28)
    (fold,) = folds(Chronological(name="p", n_train=40), make_table(1, 1, 60))
    assert (len(fold.train), len(fold.test)) == (40, 20)
    table = make_table(123, 1, 2)
    sizes = [
        len(table[fold.test].subjects) for fold in folds(SubjectKFold(name="p", remainder="last"), table)
    ]
    assert sizes == [12] * 9 + [15]


def test_all_trains_on_everything():
    (fold,) = folds(AllTrials(name="all"), make_table())
    assert (len(fold.train), len(fold.test)) == (120, 0)


def test_validation_by_subject_takes_the_last_subjects():
    table = make_table(10)
    assert table[validation_mask(table, 0.2, "subjects")].subjects == ["9", "10"]
    with pytest.raises(UserError, match="validation_split=trials"):
        validation_mask(make_table(1), 0.2, "subjects")


@pytest.mark.parametrize(
    ("protocol", "table", "design", "reason"),
    [
        (SessionIndependent(name="p"), make_table(n_sessions=1), {}, "one session"),
        (SessionIndependent(name="p", train_sessions=[1], test_sessions=[1]), make_table(), {}, "in both"),
        (SessionIndependent(name="p", test_sessions=[7]), make_table(), {}, "no session 7"),
        (SessionIndependent(name="p"), make_table(n_sessions=3), {"test_sessions": [4, 5]}, "empty"),
        (LeaveOneSubjectOut(name="p"), make_table(1), {}, "at least 2 subjects"),
        (SubjectSplit(name="p"), make_table(), {}, "at least 25 subjects"),
        (KFold(name="p", folds=50), make_table(), {}, "Lower protocol.folds"),
        (KFold(name="p"), make_table(), {"why_unordered": "sorted by class"}, "sorted by class"),
        (Chronological(name="p"), make_table(), {"why_unordered": "sorted by class"}, "sorted by class"),
        (Chronological(name="p", n_train=40), make_table(), {}, "too few independent trials"),
    ],
)
def test_refusals_give_the_reason(protocol, table, design, reason):
    with pytest.raises(UserError, match=reason):
        folds(protocol, table, **design)

from itertools import pairwise, permutations

import numpy as np
import pytest

from mibci.data.trials import TrialTable
from mibci.protocols.across_subjects import LeaveOneSubjectOut, SubjectSplit
from mibci.protocols.fold import Design, Fold
from mibci.protocols.within_subject import Chronological, KFold, SessionIndependent
from mibci.sweeps.nesting import Exposure, compatible_groups


def table_of(subjects, trials):
    sessions = 1 + 2 * np.arange(trials) // trials
    return TrialTable.join([TrialTable.of_subject(s, np.arange(trials) % 2, sessions) for s in subjects])


def groups_of(table, folds):
    return compatible_groups({at: Exposure.of(table, fold) for at, fold in enumerate(folds)})


@pytest.mark.parametrize(
    ("protocol", "studies"),
    [
        (SessionIndependent(name=""), 1),
        (Chronological(name=""), 1),
        (KFold(name="", folds=3), 3),
        (LeaveOneSubjectOut(name=""), 4),
        (SubjectSplit(name="", n_train=2, n_test=1, repeats=1), 1),
    ],
)
def test_folds_share_a_study_wherever_they_may(protocol, studies):
    table = table_of("1234", 12)
    assert len(groups_of(table, protocol.split(table, Design()))) == studies


@pytest.mark.parametrize("seed", range(40))
def test_no_fold_shares_a_study_with_one_that_trains_on_its_test_trials_or_its_new_subject(seed):
    generator, table = np.random.default_rng(seed), table_of("abcdef", 6)
    drawn = [generator.permutation(len(table))[: generator.integers(2, 5)] for _ in range(12)]
    folds = [Fold(1, np.sort(rows[1:]), rows[:1]) for rows in drawn]

    def leaks(tested, other):
        new = set(table.subject[tested.test]) - set(table.subject[tested.train])
        return bool(set(tested.test) & set(other.train) or new & set(table.subject[other.train]))

    groups = groups_of(table, folds)
    assert sorted(at for group in groups for at in group) == list(range(12))
    assert not any(leaks(folds[a], folds[b]) for group in groups for a, b in permutations(group, 2))
    for earlier, later in pairwise(groups):
        assert any(leaks(folds[at], folds[later[0]]) or leaks(folds[later[0]], folds[at]) for at in earlier)

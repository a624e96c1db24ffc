import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mibci.auditing.design import (
    by_design,
    draw,
    keeping_folds,
)
from mibci.data.trials import TrialTable
from mibci.protocols.fold import Design
from mibci.protocols.within_subject import SessionDependent
from tests.auditing.designs import blocked, paired, shuffled, table_of


def drawn(table, folds=()):
    design, stretches = keeping_folds(by_design(table), table, folds)
    return draw(table, design, stretches, 50, np.random.default_rng(0))


def distinct(labellings):
    return len(np.unique(labellings, axis=0))


def test_shuffled_windows_of_one_cue_keep_one_label():
    cue = np.random.default_rng(0).permutation(np.arange(20).repeat(4))
    labellings = drawn(TrialTable.of_subject("1", cue % 2, group=-1 - cue))
    assert distinct(labellings) > 40
    assert not any(np.ptp(labellings[:, cue == number], axis=1).any() for number in range(20))


@given(st.lists(st.tuples(st.integers(0, 2), st.booleans(), st.booleans()), min_size=2, max_size=40))
def test_any_labels_stay_with_their_subject(trials):
    labels, new_run, new_session = map(np.array, zip(*[(0, 0, 0), (1, 0, 0), *trials], strict=True))
    parts = [
        TrialTable.of_subject(name, own, 1 + np.cumsum(new_session), 1 + np.cumsum(new_run))
        for name, own in (("1", labels), ("2", labels + 3))
    ]
    table = TrialTable.join(parts)
    labellings = drawn(table)
    assert np.array_equal(labellings[0], table.label)
    assert np.array_equal(labellings >= 3, np.tile(table.subject == "2", (51, 1)))


def test_a_run_keeps_its_classes():
    labels = np.r_[shuffled(np.random.default_rng(0), 12), 2 + shuffled(np.random.default_rng(1), 12)]
    labellings = drawn(TrialTable.of_subject("1", labels, run=np.repeat([1, 2], 12)))
    assert (labellings[:, :12] < 2).all() and (labellings[:, 12:] >= 2).all() and distinct(labellings) > 45


def test_pairs_stay_pairs_though_a_run_ends_on_half_of_one():
    rng = np.random.default_rng(0)
    labellings = drawn(table_of(lambda rng, n: paired(rng, n + 1)[:n], rng, n_subjects=1, n_runs=3, n=15))
    assert (labellings.reshape(-1, 15)[:, :14].reshape(-1, 2).sum(axis=1) == 1).all()
    assert distinct(labellings) == 51


def test_blocks_stay_blocks():
    labellings = drawn(table_of(blocked, np.random.default_rng(0)))
    assert not np.ptp(labellings.reshape(-1, 6), axis=1).any() and distinct(labellings) > 45


@pytest.mark.parametrize("lengths", [[10, 20, 10, 10, 4], [12, 14, 10, 16, 12]])
def test_a_common_divisor_is_no_length_of_blocks(lengths):
    labellings = drawn(TrialTable.of_subject("1", np.repeat(np.arange(5) % 2, lengths)))
    assert not np.ptp(labellings[:, :10], axis=1).any() and distinct(labellings) > 5


def test_runs_of_one_class_and_the_segments_of_a_clip_move_whole():
    labels, part = np.repeat([0, 1, 1, 0, 1, 0], 2), np.repeat(np.arange(6) + 1, 2)
    for table in (
        TrialTable.of_subject("1", labels, run=part),
        TrialTable.of_subject("1", labels, group=part),
    ):
        labellings = drawn(table)
        assert not np.ptp(labellings.reshape(-1, 2), axis=1).any() and distinct(labellings) > 10


def test_luck_is_not_taken_for_a_design():
    design = by_design(table_of(shuffled, np.random.default_rng(0), n_subjects=20, n=12))
    assert {stratum.scheme for stratum in design} == {"trials within a run"}


@pytest.mark.parametrize("design", [shuffled, blocked])
def test_folds_that_the_labels_decided_are_those_of_every_draw(design):
    table, protocol = table_of(design, np.random.default_rng(0)), SessionDependent(name="p", folds=4)
    folds = list(protocol.split(table, Design()))
    labellings = drawn(table, folds)
    assert distinct(labellings) > 45
    for labels in labellings[1:6]:
        again = protocol.split(TrialTable(**table.columns() | {"label": labels}), Design())
        assert all(np.array_equal(a.test, b.test) for a, b in zip(folds, again, strict=True))

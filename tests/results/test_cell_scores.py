from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import confusion_matrix, f1_score

from mibci.results.cell_scores import constant_scorer, positive_f1, scorer, spread_values
from mibci.store.units import StoredUnit


def unit(split, seed, **confusions):
    subjects = {name: {"confusion": confusion} for name, confusion in confusions.items()}
    record = {"split": split, "seed": seed, "subjects": subjects, "train_counts": [1, 3]}
    return StoredUnit(Path(), record | {"settings": {"preprocess": {"window": None}}})


UNITS = [
    unit("first", 0, a=[[1, 0], [0, 1]], b=[[0, 4], [0, 4]]),
    unit("first", 1, a=[[0, 1], [1, 0]], b=[[0, 4], [0, 4]]),
    unit("second", 0, c=[[1, 0], [0, 3]]),
    unit("second", 1, c=[[1, 0], [0, 3]]),
]


@pytest.mark.parametrize(
    ("over", "expected"), [("subjects", [0.5, 0.5, 1]), ("seeds", [2.5 / 3, 1.5 / 3]), ("folds", [0.5, 1])]
)
def test_the_spread_is_over_what_the_table_says(over, expected):
    assert spread_values(UNITS, scorer("accuracy"), over) == pytest.approx(expected)


def test_a_folds_f1_pools_its_subjects():
    assert spread_values(UNITS[:1], scorer("positive_f1"), "folds") == pytest.approx([10 / 14])


def test_the_constant_answer_is_the_commonest_training_class():
    assert spread_values(UNITS[2:], constant_scorer("accuracy"), "folds") == [0.75]
    assert spread_values(UNITS[2:], constant_scorer("positive_f1"), "folds") == pytest.approx([6 / 7])


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 1)), min_size=1, max_size=12))
def test_positive_f1_is_scikit_learns(pairs):
    true, predicted = zip(*pairs, strict=True)
    found = positive_f1(confusion_matrix(true, predicted, labels=[0, 1]).tolist())
    assert found == (pytest.approx(f1_score(true, predicted)) if any(true + predicted) else None)

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import confusion_matrix, f1_score

from mibci.metrics import positive_f1
from mibci.results.scores import Scores
from mibci.store.units import StoredUnit


def unit(split, seed, **confusions):
    subjects = {name: {"confusion": confusion, "n_independent": 2} for name, confusion in confusions.items()}
    settings = {part: {"name": part} for part in ("model", "dataset", "protocol")}
    settings |= {"preprocess": {"alignment": "none"}, "train": {"adaptation": "none", "selection": "last"}}
    record = {"split": split, "seed": seed, "subjects": subjects, "train_counts": [1, 3], "n_train": 4}
    record |= {"epochs": 0, "validation": None, "data": {"simulated": True}, "settings": settings}
    return StoredUnit(Path(), record)


UNITS = [
    unit("first", 0, a=[[1, 0], [0, 1]], b=[[0, 4], [0, 4]]),
    unit("first", 1, a=[[0, 1], [1, 0]], b=[[0, 4], [0, 4]]),
    unit("second", 0, c=[[1, 0], [0, 3]]),
    unit("second", 1, c=[[1, 0], [0, 3]]),
]


def test_the_spread_is_over_subjects_seeds_or_folds():
    scores = Scores(UNITS)
    assert scores.by_subject() == {"a": 0.5, "b": 0.5, "c": 1}
    assert scores.by_seed() == pytest.approx([2.5 / 3, 1.5 / 3])
    assert scores.pooled("split").by_subject() == pytest.approx({"first": 0.5, "second": 1})


def test_a_subject_counts_once_however_many_units_tested_it():
    summary = Scores(UNITS[:3]).summary
    assert (summary["accuracy"], summary["accuracy_sd"]) == pytest.approx((2 / 3, 12**-0.5))


def test_seeds_have_a_deviation_only_if_each_ran_on_every_split():
    assert Scores(UNITS).summary["accuracy_sd_over_seeds"] == pytest.approx(18**-0.5)
    assert Scores(UNITS[:3]).summary["accuracy_sd_over_seeds"] is None


def test_a_folds_f1_pools_its_subjects():
    assert Scores(UNITS[:1]).pooled("split").by_subject("positive_f1") == pytest.approx({"first": 10 / 14})


def test_the_constant_answer_is_the_commonest_training_class():
    constant = Scores(UNITS[2:]).constant()
    assert constant.by_subject() == {"c": 0.75}
    assert constant.by_subject("positive_f1") == pytest.approx({"c": 6 / 7})


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 1)), min_size=1, max_size=12))
def test_positive_f1_is_scikit_learns(pairs):
    true, predicted = zip(*pairs, strict=True)
    found = positive_f1(confusion_matrix(true, predicted, labels=[0, 1]).tolist())
    assert found == (pytest.approx(f1_score(true, predicted)) if any(true + predicted) else None)

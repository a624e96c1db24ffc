from pathlib import Path

import pytest

from mibci.metrics import ACCURACY, BALANCED
from mibci.results.scores import Scores, lead_metric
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


def test_folds_that_lack_a_class_are_scored_together():
    always_first = [unit("1", 0, a=[[3, 0], [0, 0]]), unit("2", 0, a=[[2, 0], [1, 0]])]
    scores = Scores(always_first)
    assert scores.by_subject("balanced_accuracy") == {"a": 0.5}
    assert scores.by_subject() == pytest.approx({"a": 5 / 6})
    assert "folds together" in scores.notes(BALANCED)[0]
    whole = Scores([unit("1", 0, a=[[1, 0], [0, 1]]), unit("2", 0, a=[[3, 0], [3, 0]])])
    assert whole.by_subject("balanced_accuracy") == {"a": 0.75} and not whole.notes(BALANCED)


def test_imbalance_shows_even_if_subjects_lean_opposite_ways():
    leaning = unit("1", 0, a=[[5, 0], [1, 0]], b=[[0, 1], [0, 5]])
    assert lead_metric([Scores([leaning])]) is BALANCED
    assert lead_metric([Scores([unit("1", 0, a=[[24, 0], [21, 0]])])]) is ACCURACY


def test_the_constant_answer_is_the_commonest_training_class():
    constant = Scores(UNITS[2:]).constant()
    assert constant.by_subject() == {"c": 0.75}
    assert constant.by_subject("positive_f1") == pytest.approx({"c": 6 / 7})

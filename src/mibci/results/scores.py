"""The frame of scores: a row for each unit and test subject. Every table selects from it.

Scores run from 0 to 1. The rows are plain dicts, so that a warm rerun need not import pandas.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from statistics import fmean, stdev
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from mibci import metrics
from mibci.data.trials import natural_order
from mibci.plain_text import Row
from mibci.results.marks import Marks
from mibci.store.units import StoredUnit

if TYPE_CHECKING:
    from pandas import DataFrame

Item = TypeVar("Item")
# Present only with windows, or with train.track_test.
OPTIONAL_SCORES = ("window_accuracy", "best_test_epoch_accuracy", "best_test_epoch_window_accuracy")
SCORES = ("accuracy", "f1", "kappa", "majority", *OPTIONAL_SCORES)
# How far the best test epoch flatters a score.
GAPS = {"optimism_gap": "accuracy", "window_optimism_gap": "window_accuracy"}
_COUNTS = ("n_train", "n_test", "n_independent")
COLUMNS = (
    *("model", "dataset", "protocol", "subject", "fold", "seed", "n_train", "n_test"),
    *("accuracy", "f1", "kappa", "majority", "window_accuracy", "validation_accuracy"),
    *("best_test_epoch_accuracy", "best_test_epoch_window_accuracy", "selection", "epochs", "alignment"),
    *("simulated", "unit", "adaptation", "searched", "condition", "leaky", "n_independent"),
)


class Scores:
    """The rows of units that may be pooled. A subject's score is its mean over folds and seeds."""

    def __init__(self, units: Iterable[StoredUnit]) -> None:
        self.units = list(units)
        self.seeds: list[int] = sorted({unit.record["seed"] for unit in self.units})

    @cached_property
    def _rows(self) -> dict[str, list[Row]]:
        tested = (row for unit in self.units if unit.record["subjects"] for row in score_rows(unit))
        rows = {own[0]["subject"]: own for own in grouped(tested, lambda row: row["subject"])}
        return {subject: rows[subject] for subject in natural_order(rows)}

    def by_subject(self, score: str = "accuracy", seed: int | None = None) -> dict[str, float]:
        """Of the subjects that have this score."""
        means = {
            subject: _mean([row[score] for row in rows if seed in (None, row["seed"])])
            for subject, rows in self._rows.items()
        }
        return {subject: mean for subject, mean in means.items() if mean is not None}

    def by_seed(self, score: str = "accuracy") -> list[float]:
        """Each seed's mean over subjects."""
        return [fmean(run.values()) for seed in self.seeds if (run := self.by_subject(score, seed))]

    @cached_property
    def subjects(self) -> dict[str, Row]:
        """By subject: every score (None if it has none), and the number of its rows."""
        means = {name: self.by_subject(name) for name in (*SCORES, *_COUNTS)}
        return {
            subject: {name: mean.get(subject) for name, mean in means.items()} | {"units": len(rows)}
            for subject, rows in self._rows.items()
        }

    @cached_property
    def summary(self) -> Row:
        """Means over subjects, each with its `_sd` over subjects. Validation is a mean over units."""
        subjects, row = [with_gaps(one) for one in self.subjects.values()], {}
        for score in (*SCORES, *GAPS):
            row[score], row[f"{score}_sd"] = mean_and_sd([one[score] for one in subjects])
        by_seed = grouped(self.units, lambda unit: unit.record["seed"])
        balanced = len({frozenset(unit.record["split"] for unit in units) for units in by_seed}) == 1
        row["accuracy_sd_over_seeds"] = mean_and_sd(self.by_seed())[1] if balanced else None
        return row | {"validation_accuracy": _mean([_validation(unit) for unit in self.units])}

    @property
    def splits(self) -> dict[str, list[str]]:
        """By subject, the splits that tested it. Two sides may be paired only where these agree."""
        return {subject: sorted({row["split"] for row in rows}) for subject, rows in self._rows.items()}

    @property
    def confusion(self) -> np.ndarray:
        """Summed over subjects, folds and seeds."""
        return np.sum([row["confusion"] for rows in self._rows.values() for row in rows], axis=0)

    @property
    def data_notes(self) -> list[str]:
        return list(dict.fromkeys(note for unit in self.units for note in unit.record["data"]["notes"]))

    def pooled(self, by: Literal["subject", "split"]) -> "Scores":
        """With a unit's trials scored together for each subject or split, which then names the row."""

        def pool(rows: list[Row]) -> Row:
            sizes = [row["n_test"] for row in rows]
            known = (name for name in OPTIONAL_SCORES if rows[0][name] is not None)
            return {name: fmean([row[name] for row in rows], sizes) for name in known} | {
                "confusion": np.sum([row["confusion"] for row in rows], axis=0).tolist(),
                "n_independent": sum(row["n_independent"] for row in rows),
            }

        return self._rescored(
            lambda unit: {rows[0][by]: pool(rows) for rows in grouped(score_rows(unit), lambda row: row[by])}
        )

    def constant(self) -> "Scores":
        """Of always answering the class that is commonest in training."""

        def answered(result: Row, commonest: np.intp) -> Row:
            confusion = np.zeros_like(result["confusion"])
            confusion[:, commonest] = np.sum(result["confusion"], axis=1)
            return result | {"confusion": confusion.tolist()}

        return self._rescored(
            lambda unit: {
                subject: answered(result, np.argmax(unit.record["train_counts"]))
                for subject, result in unit.record["subjects"].items()
            }
        )

    def _rescored(self, results: Callable[[StoredUnit], dict[str, Row]]) -> "Scores":
        tested = (unit for unit in self.units if unit.record["subjects"])
        return Scores(replace(unit, record=unit.record | {"subjects": results(unit)}) for unit in tested)


def score_rows(unit: StoredUnit) -> Iterator[Row]:
    """One row per test subject. A unit with no test side has one row, with no subject and no scores."""
    record = unit.record
    shared = _about(unit) | {name: record[name] for name in ("n_train", "epochs", "split")}
    shared |= {"selection": unit.settings["train"]["selection"], "searched": record.get("searched")}
    shared["validation_accuracy"] = _validation(unit)
    if not record["subjects"]:
        yield dict.fromkeys(COLUMNS) | shared | {"n_test": 0}
    for subject, result in record["subjects"].items():
        confusion = result["confusion"]
        yield shared | {
            "subject": subject,
            "confusion": confusion,
            "n_test": sum(map(sum, confusion)),
            "n_independent": result["n_independent"],
            "accuracy": metrics.accuracy(confusion),
            "f1": metrics.macro_f1(confusion),
            "positive_f1": metrics.positive_f1(confusion),
            "kappa": metrics.kappa(confusion),
            "majority": metrics.majority_accuracy(confusion, record["train_counts"]),
            **{name: result.get(name) for name in OPTIONAL_SCORES},
        }


def trial_columns(units: Iterable[StoredUnit]) -> tuple[str, ...]:
    answers = dict.fromkeys(f"p_{name}" for unit in units for name in unit.classes)
    place = ("model", "dataset", "protocol", "fold", "seed", "subject", "session", "run", "trial")
    marks = ("alignment", "simulated", "unit", "adaptation", "condition", "leaky")
    return (*place, "label", "predicted", *answers, *marks)


def trial_rows(unit: StoredUnit) -> Iterator[Row]:
    arrays, classes, shared = unit.predictions(), unit.classes, _about(unit)
    places = {name: arrays[name].tolist() for name in ("subject", "session", "run", "trial")}
    for index, (label, answer) in enumerate(zip(arrays["label"], arrays["probabilities"], strict=True)):
        yield {
            **shared,
            **{name: column[index] for name, column in places.items()},
            "label": classes[label],
            "predicted": classes[answer.argmax()],
            **{f"p_{name}": p for name, p in zip(classes, answer, strict=True)},
        }


def _about(unit: StoredUnit) -> Row:
    names = {section: unit.settings[section]["name"] for section in ("model", "dataset", "protocol")}
    place = {name: unit.record.get(name) for name in ("fold", "seed", "condition")}
    return names | place | vars(Marks.of(unit)) | {"unit": str(unit.folder)}


def _validation(unit: StoredUnit) -> float | None:
    return unit.record["validation"] and unit.record["validation"]["accuracy"]


def in_reading_order(units: Iterable[StoredUnit]) -> list[StoredUnit]:
    units = list(units)
    subjects = natural_order({subject for unit in units for subject in unit.record["subjects"]})
    rank = {subject: index for index, subject in enumerate(subjects)}

    def place(unit: StoredUnit) -> tuple[Any, ...]:
        about, first = _about(unit), min((rank[s] for s in unit.record["subjects"]), default=-1)
        experiment = (about["model"], about["dataset"], about["protocol"], about["condition"] or "")
        return *experiment, first, about["fold"], about["seed"]

    return sorted(units, key=place)


def with_gaps(subject: Row) -> Row:
    best = {gap: subject[f"best_test_epoch_{score}"] for gap, score in GAPS.items()}
    return subject | {gap: None if best[gap] is None else best[gap] - subject[GAPS[gap]] for gap in GAPS}


def mean_and_sd(values: Iterable[float | None]) -> tuple[float | None, float | None]:
    """Of the values that exist. The deviation is the sample's (n - 1), and None for a single value."""
    known = [value for value in values if value is not None]
    return _mean(known), stdev(known) if len(known) > 1 else None


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups: dict[Hashable, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def frame(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> "DataFrame":
    """A value that does not exist is NaN, so that a column of scores is numeric even if it has none."""
    from pandas import DataFrame

    known = [{name: value for name, value in row.items() if value is not None} for row in rows]
    return DataFrame(known, columns=list(columns))

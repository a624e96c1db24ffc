"""The frame of scores: a row for each unit and test subject. Every table selects from it.

Percentages run from 0 to 1. The rows are plain dicts, so that a warm rerun need not import pandas, and
predictions are read only for a metric that needs them.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from statistics import fmean, stdev
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from mibci import metrics
from mibci.data.trials import natural_order
from mibci.errors import UserError
from mibci.metrics import ACCURACY, BALANCED, METRICS, Metric
from mibci.plain_text import Row
from mibci.results.marks import Marks
from mibci.store.units import StoredUnit

if TYPE_CHECKING:
    from pandas import DataFrame

Item = TypeVar("Item")
# Present only with windows, or with train.track_test.
OPTIONAL_SCORES = ("window_accuracy", "best_test_epoch_accuracy", "best_test_epoch_window_accuracy")
SCORES = ("accuracy", "f1", "kappa", "majority", *OPTIONAL_SCORES, "balanced_accuracy")
Score = str | Metric  # a built-in metric may go by its name
# How far the best test epoch flatters a score.
GAPS = {"optimism_gap": "accuracy", "window_optimism_gap": "window_accuracy"}
_COUNTS = ("n_train", "n_test", "n_independent")
COLUMNS = (
    *("model", "dataset", "protocol", "subject", "fold", "seed", "n_train", "n_test"),
    *("accuracy", "f1", "kappa", "majority", "window_accuracy", "validation_accuracy"),
    *("best_test_epoch_accuracy", "best_test_epoch_window_accuracy", "selection", "epochs", "alignment"),
    *("simulated", "unit", "adaptation", "searched", "condition", "leaky", "n_independent"),
    *("balanced_accuracy", "reject_test"),
)
_TOGETHER = (
    "As some folds lack a class, all scores but accuracy and log loss are of a subject's folds together."
)
_OUTPUTS = {"scores": "scores that are not probabilities", "classes": "classes alone"}


class Scores:
    """The rows of units that may be pooled. A subject's score is its mean over folds and seeds.

    If a fold lacks a class that another has, a constant answer could be perfect on it. Each seed's folds are
    then scored as one, as they always are for a transfer rate, which a mean over small folds would flatter.
    """

    def __init__(self, units: Iterable[StoredUnit], asked: Metric | None = None) -> None:
        self.units, self.asked = list(units), asked
        self._scores = by_name(*SCORES, *filter(None, [asked]))
        self._found: dict[tuple[str, int | None], dict[str, float]] = {}
        self.seeds: list[int] = sorted({unit.record["seed"] for unit in self.units})

    @cached_property
    def _rows(self) -> dict[str, list[Row]]:
        tested = (row for unit in self.units if unit.record["subjects"] for row in score_rows(unit))
        rows = {own[0]["subject"]: own for own in grouped(tested, lambda row: row["subject"])}
        return {subject: rows[subject] for subject in natural_order(rows)}

    def by_subject(self, score: Score = "accuracy", seed: int | None = None) -> dict[str, float]:
        """Of the subjects that have this score."""
        if (key := (str(score), seed)) not in self._found:
            score = METRICS.get(score, score) if isinstance(score, str) else score
            means = {subject: self._mean_of(subject, score, seed) for subject in self._rows}
            self._found[key] = {subject: mean for subject, mean in means.items() if mean is not None}
        return self._found[key]

    def _mean_of(self, subject: str, score: Score, seed: int | None) -> float | None:
        rows = [row for row in self._rows[subject] if seed in (None, row["seed"])]
        if isinstance(score, str):
            return _mean([row[score] for row in rows])
        if score.pause is not None or (subject in self._lacking and not score.per_trial):
            return _mean([_together(own, score) for own in grouped(rows, lambda row: row["seed"])])
        return _mean([_value(row, score) for row in rows])

    @cached_property
    def _lacking(self) -> set[str]:
        """The subjects with a fold that lacks one of their classes."""
        return {
            subject
            for subject, rows in self._rows.items()
            if rows[1:] and len({tuple(map(any, row["confusion"])) for row in rows}) > 1
        }

    @cached_property
    def extremes(self) -> tuple[int, int]:
        """The test trials of each subject's commonest class, and of its rarest, summed over subjects."""
        every = (
            zip(*(map(sum, row["confusion"]) for row in rows), strict=True) for rows in self._rows.values()
        )
        counts = [[count for count in map(sum, own) if count] for own in every]
        return sum(map(max, counts)), sum(map(min, counts))

    def notes(self, metric: Metric) -> list[str]:
        """Where this metric is not the plain mean over folds, and where there is none."""
        notes = [_TOGETHER] if self._lacking and not metric.per_trial else []
        outputs = {unit.record["run"]["output"] for unit in self.units if metric.needs != "classes"}
        if unsuited := [_OUTPUTS[output] for output in sorted(outputs) if not metric.suits(output)]:
            model = (
                "A vote of " * ("voters" in self.units[0].record) + self.units[0].settings["model"]["name"]
            )
            notes.append(f"{model} answers with {unsuited[0]}, so it has no {metric.label}.")
        elif absent := [subject for subject in self._rows if subject not in self.by_subject(metric)]:
            whom = f"subject {', '.join(absent)}" if self.by_subject(metric) else "these classes and answers"
            notes.append(f"Left out: {metric.label} is undefined for {whom}.")
        return notes

    def by_seed(self, score: Score = "accuracy") -> list[float]:
        """Each seed's mean over subjects."""
        return [fmean(run.values()) for seed in self.seeds if (run := self.by_subject(score, seed))]

    @cached_property
    def subjects(self) -> dict[str, Row]:
        """By subject: every score (None if it has none), and the number of its rows."""
        means = {str(score): self.by_subject(score) for score in (*self._scores.values(), *_COUNTS)}
        return {
            subject: {name: mean.get(subject) for name, mean in means.items()} | {"units": len(rows)}
            for subject, rows in self._rows.items()
        }

    @cached_property
    def summary(self) -> Row:
        """Means over subjects, each with its `_sd` over subjects. Validation is a mean over units."""
        subjects, row = [with_gaps(one) for one in self.subjects.values()], {}
        for score in (*self._scores, *GAPS):
            row[score], row[f"{score}_sd"] = mean_and_sd([one[score] for one in subjects])
        by_seed = grouped(self.units, lambda unit: unit.record["seed"])
        balanced = len({frozenset(unit.record["split"] for unit in units) for units in by_seed}) == 1
        row["accuracy_sd_over_seeds"] = mean_and_sd(self.by_seed())[1] if balanced else None
        return row | {"validation_accuracy": _mean([_validation(unit) for unit in self.units])}

    @property
    def validation(self) -> dict[str, float]:
        """Means over units, of each score that all have: accuracy, loss and what they monitored."""
        every = [unit.record["validation"] or {} for unit in self.units]
        shared = [name for name in (every or [{}])[0] if all(name in own for own in every)]
        return {name: fmean(own[name] for own in every) for name in shared}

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
                "pools": [row["subject"] for row in rows],
            }

        return self._rescored(
            lambda unit: {rows[0][by]: pool(rows) for rows in grouped(score_rows(unit), lambda row: row[by])}
        )

    def constant(self) -> "Scores":
        """Of always answering the class that is commonest in training. For metrics of classes only."""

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


def by_name(*scores: Score) -> dict[str, Score]:
    """Each once, at its first place."""
    return {str(score): score for score in scores}


def lead_metric(frames: Iterable[Scores]) -> Metric:
    """What comparisons go by unless the user asks for another. It depends on the test labels alone."""
    extremes = zip(*(scores.extremes for scores in frames), strict=True)
    return BALANCED if metrics.is_unbalanced(map(sum, extremes)) else ACCURACY


def imbalance_note(frames: Iterable[Scores]) -> str:
    most, least = map(sum, zip(*(scores.extremes for scores in frames), strict=True))
    return (
        f"The test classes are unbalanced ({most / least:.1f} to 1), so balanced accuracy leads: the mean of "
        "the classes' recalls, which a constant answer cannot raise."
    )


class _Answers:
    """A unit's predictions, read when they are first wanted."""

    def __init__(self, unit: StoredUnit) -> None:
        self.unit = unit

    @cached_property
    def _arrays(self) -> dict[str, np.ndarray]:
        return self.unit.predictions()

    def of(self, subject: str) -> tuple[np.ndarray, np.ndarray]:
        """Labels and probabilities."""
        own = np.isin(self._arrays["subject"], self.unit.record["subjects"][subject].get("pools", [subject]))
        return self._arrays["label"][own], self._arrays["probabilities"][own]


def selection_seconds(unit: StoredUnit) -> float:
    signal = unit.record["signal"]
    whole = signal["tmin"], signal["tmin"] + signal["n_samples"] / signal["sfreq"]
    return metrics.selection_seconds(*unit.settings["preprocess"]["crop"] or whole)


def _together(rows: Sequence[Row], metric: Metric) -> float | None:
    """Of the trials of all these rows."""
    units = [row["answers"].unit for row in rows]
    seconds = 0.0 if metric.pause is None else fmean(map(selection_seconds, units))
    if metric.needs == "classes":
        return metric.of_confusion(np.sum([row["confusion"] for row in rows], axis=0).tolist(), seconds)
    if not all(metric.suits(unit.record["run"]["output"]) for unit in units):
        return None
    labels, answers = zip(*(row["answers"].of(row["subject"]) for row in rows), strict=True)
    return metric.of(np.concatenate(labels), np.concatenate(answers), seconds)


def _value(row: Row, metric: Metric) -> float | None:
    if metric.name not in row:
        row[metric.name] = _together([row], metric)
    return row[metric.name]


def score_table(
    units: Iterable[StoredUnit], choices: Sequence[metrics.Choice]
) -> tuple[list[str], list[Row]]:
    """The columns and rows of `mibci results`, with a further column for each of these metrics."""
    finders = [metrics.finder(choice) for choice in choices]
    columns, rows = dict.fromkeys(COLUMNS), []
    for unit in units:
        asked = [find(len(unit.classes)) for find in finders]
        if twice := [name for name, count in Counter(map(str, asked)).items() if count > 1]:
            raise UserError(f"Two of the metrics are called {twice[0]}. Leave one out, or rename it.")
        columns |= dict.fromkeys(metric.name for metric in asked)
        for row in score_rows(unit):
            rows.append(row | {metric.name: _value(row, metric) for metric in asked if row["subject"]})
    return list(columns), rows


def score_rows(unit: StoredUnit) -> Iterator[Row]:
    """One row per test subject. A unit with no test side has one row, with no subject and no scores.

    model, dataset, protocol, subject, fold, seed: The place. Protocols within subjects number each subject's
        folds from 1.
    condition: The experiment's [name](docs/reports.md#names). Group by it, not by `model`. A unit that two
        conditions share is listed under each.
    n_train, n_test: Trials. `n_train` includes the validation trials.
    n_independent: The test trials, with each [group](docs/experiments.md#independent-trials) counted once.
    accuracy, balanced_accuracy, f1, kappa: That [metric](docs/reports.md#metrics) of this fold's trials. Each
        `--metric` adds a column.
    majority: The accuracy of always answering the commonest training class.
    window_accuracy: Of each window alone, under `preprocess.window`.
    validation_accuracy: At the selected epoch, before any second stage.
    best_test_epoch_accuracy, best_test_epoch_window_accuracy: Under `train.track_test`, the score at the
        epoch that test labels would have chosen. It is no result.
    selection, alignment, adaptation, reject_test, leaky: The settings of those names.
    epochs, simulated: How many epochs were trained, and whether the data are simulated.
    searched: The values that a search chose for this fold.
    unit: Its folder.
    """
    record, answers = unit.record, _Answers(unit)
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
            "answers": answers,
            "n_test": sum(map(sum, confusion)),
            "n_independent": result["n_independent"],
            "accuracy": metrics.accuracy(confusion),
            "balanced_accuracy": metrics.balanced_accuracy(confusion),
            "f1": metrics.macro_f1(confusion),
            "positive_f1": metrics.positive_f1(confusion),
            "kappa": metrics.kappa(confusion),
            "majority": metrics.majority_accuracy(confusion, record["train_counts"]),
            **{name: result.get(name) for name in OPTIONAL_SCORES},
        }


def trial_columns(units: Iterable[StoredUnit]) -> tuple[str, ...]:
    answers = dict.fromkeys(f"p_{name}" for unit in units for name in unit.classes)
    place = ("model", "dataset", "protocol", "fold", "seed", "subject", "session", "run", "trial")
    marks = ("alignment", "simulated", "unit", "adaptation", "condition", "leaky", "reject_test")
    return (*place, "label", "predicted", *answers, *marks)


def trial_rows(unit: StoredUnit) -> Iterator[Row]:
    """One row per test trial, with the place and the marks of its unit's row.

    session, run, trial: From 1. Trials are counted within their session.
    label, predicted: The names of the true class and of the answer.
    p_CLASS: The probability of each class.
    """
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

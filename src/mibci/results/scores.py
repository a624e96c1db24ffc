"""Rows of scores from stored units."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from statistics import fmean, stdev
from typing import TYPE_CHECKING, Any

from mibci import metrics
from mibci.data.trials import natural_order
from mibci.plain_text import Row
from mibci.results.adaptation import adaptation_of
from mibci.settings import is_leaky
from mibci.store.units import StoredUnit

if TYPE_CHECKING:
    from pandas import DataFrame

# Present only with windows, or with train.track_test.
OPTIONAL_SCORES = ("window_accuracy", "best_test_epoch_accuracy", "best_test_epoch_window_accuracy")
SCORES = ("accuracy", "f1", "kappa", "majority", *OPTIONAL_SCORES)
_COUNTS = ("n_train", "n_test", "n_independent")
COLUMNS = (
    *("model", "dataset", "protocol", "subject", "fold", "seed", "n_train", "n_test"),
    *("accuracy", "f1", "kappa", "majority", "window_accuracy", "validation_accuracy"),
    *("best_test_epoch_accuracy", "best_test_epoch_window_accuracy"),
    *(
        "selection",
        "epochs",
        "alignment",
        "simulated",
        "unit",
        "adaptation",
        "searched",
        "condition",
        "leaky",
        "n_independent",
    ),
)


def _names(unit: StoredUnit) -> Row:
    names = {section: unit.settings[section]["name"] for section in ("model", "dataset", "protocol")}
    return names | {"fold": unit.record["fold"], "seed": unit.record["seed"]}


def _marks(unit: StoredUnit) -> Row:
    return {
        "alignment": unit.settings["preprocess"]["alignment"],
        "simulated": unit.record["data"]["simulated"],
        "unit": str(unit.folder),
        "adaptation": adaptation_of(unit.settings),
        "condition": unit.record.get("condition"),
        "leaky": is_leaky(unit.settings),
    }


def score_rows(unit: StoredUnit) -> Iterator[Row]:
    """One row per test subject. A unit with no test side has one row, with no subject and no scores."""
    record = unit.record
    shared = _names(unit) | _marks(unit)
    shared |= {"n_train": record["n_train"], "n_test": 0, "epochs": record["epochs"]}
    shared["selection"] = unit.settings["train"]["selection"]
    shared["validation_accuracy"] = record["validation"] and record["validation"]["accuracy"]
    shared["searched"] = record.get("searched")
    if not record["subjects"]:
        yield dict.fromkeys(COLUMNS) | shared
    for subject, result in record["subjects"].items():
        confusion = result["confusion"]
        yield shared | {
            "subject": subject,
            "n_test": sum(map(sum, confusion)),
            "n_independent": result.get("n_independent", sum(map(sum, confusion))),
            "accuracy": metrics.accuracy(confusion),
            "f1": metrics.macro_f1(confusion),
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
    arrays, classes, shared = unit.predictions(), unit.classes, _names(unit) | _marks(unit)
    places = {name: arrays[name].tolist() for name in ("subject", "session", "run", "trial")}
    for index, (label, answer) in enumerate(zip(arrays["label"], arrays["probabilities"], strict=True)):
        yield {
            **shared,
            **{name: column[index] for name, column in places.items()},
            "label": classes[label],
            "predicted": classes[answer.argmax()],
            **{f"p_{name}": p for name, p in zip(classes, answer, strict=True)},
        }


def in_reading_order(units: Iterable[StoredUnit]) -> list[StoredUnit]:
    units = list(units)
    subjects = natural_order({subject for unit in units for subject in unit.record["subjects"]})
    rank = {subject: index for index, subject in enumerate(subjects)}

    def place(unit: StoredUnit) -> tuple[Any, ...]:
        names, first = _names(unit), min((rank[s] for s in unit.record["subjects"]), default=-1)
        experiment = (names["model"], names["dataset"], names["protocol"], unit.record.get("condition", ""))
        return *experiment, first, names["fold"], names["seed"]

    return sorted(units, key=place)


def subject_means(units: Iterable[StoredUnit]) -> dict[str, Row]:
    """By subject: each score's mean over folds and seeds (None if it has none), and the number of rows."""
    rows: dict[str, list[Row]] = {}
    for row in (row for unit in units for row in score_rows(unit) if row["subject"] is not None):
        rows.setdefault(row["subject"], []).append(row)
    return {
        subject: {name: _mean([row[name] for row in rows[subject]]) for name in (*SCORES, *_COUNTS)}
        | {"units": len(rows[subject])}
        for subject in natural_order(rows)
    }


def mean_and_sd(values: Sequence[float | None]) -> tuple[float | None, float | None]:
    """Of the values that exist. The deviation is the sample's (n - 1), and None for a single value."""
    known = [value for value in values if value is not None]
    return _mean(known), stdev(known) if len(known) > 1 else None


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def frame(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> "DataFrame":
    """A value that does not exist is NaN, so that a column of scores is numeric even if it has none."""
    from pandas import DataFrame

    known = [{name: value for name, value in row.items() if value is not None} for row in rows]
    return DataFrame(known, columns=list(columns))

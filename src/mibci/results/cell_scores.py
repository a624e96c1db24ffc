"""One cell's scores, from 0 to 1, out of its stored units."""

from collections.abc import Callable, Mapping, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from mibci import metrics
from mibci.data.trials import natural_order
from mibci.store.units import StoredUnit

Result = Mapping[str, Any]  # what a unit's record holds for one test subject
Scorer = Callable[[StoredUnit, Sequence[Result]], float | None]


def positive_f1(confusion: metrics.Confusion) -> float | None:
    """Of the second of two classes. None with more classes, or if it neither occurs nor is predicted."""
    if len(confusion) != 2:
        return None
    (_, false_alarms), (misses, hits) = confusion
    return 2 * hits / (2 * hits + false_alarms + misses) if hits + false_alarms + misses else None


_OF_CONFUSION = {"accuracy": metrics.accuracy, "f1": metrics.macro_f1, "positive_f1": positive_f1}


def _pooled(results: Sequence[Result]) -> np.ndarray:
    return np.sum([result["confusion"] for result in results], axis=0)


def scorer(score: str) -> Scorer:
    """The score of some test subjects' trials taken together. Without windows, a trial is one window."""

    def of(unit: StoredUnit, results: Sequence[Result]) -> float | None:
        name = score if unit.settings["preprocess"]["window"] else score.replace("window_", "")
        if name in _OF_CONFUSION:
            return _OF_CONFUSION[name](_pooled(results).tolist())
        if name not in results[0]:
            return None
        return fmean([r[name] for r in results], [int(np.sum(r["confusion"])) for r in results])

    return of


def constant_scorer(score: str) -> Scorer:
    """Of always answering the class that is commonest in training."""

    def of(unit: StoredUnit, results: Sequence[Result]) -> float | None:
        confusion = np.zeros_like(true := _pooled(results))
        confusion[:, np.argmax(unit.record["train_counts"])] = true.sum(axis=1)
        return _OF_CONFUSION[score.replace("window_", "")](confusion.tolist())

    return of


def by_subject(units: Sequence[StoredUnit], score: Scorer) -> dict[str, float]:
    """Each subject's mean over its folds and seeds."""
    means = _means([(s, score(u, [result])) for u in units for s, result in u.record["subjects"].items()])
    return {subject: means[subject] for subject in natural_order(means)}


def spread_values(units: Sequence[StoredUnit], score: Scorer, over: str) -> list[float]:
    """The values whose mean and deviation a cell shows: one per subject, seed or fold."""
    if over == "subjects":
        return list(by_subject(units, score).values())
    if over == "folds":
        tested = [unit for unit in units if unit.record["subjects"]]
        pairs = [(u.record["split"], score(u, list(u.record["subjects"].values()))) for u in tested]
        return list(_means(pairs).values())
    seeds = sorted({unit.record["seed"] for unit in units})
    runs = (by_subject([unit for unit in units if unit.record["seed"] == seed], score) for seed in seeds)
    return [fmean(run.values()) for run in runs if run]


def _means(pairs: Sequence[tuple[str, float | None]]) -> dict[str, float]:
    groups: dict[str, list[float]] = {}
    for name, value in pairs:
        if value is not None:
            groups.setdefault(name, []).append(value)
    return {name: fmean(values) for name, values in groups.items()}

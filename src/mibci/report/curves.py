"""The leading metric along a numeric setting that was varied, or along the number of calibration trials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mibci.config.recipe import Flat
from mibci.data.trials import natural_order
from mibci.metrics import ACCURACY, Metric
from mibci.plain_text import Row
from mibci.results.description import overrides
from mibci.results.grouping import Entry, common_metric
from mibci.results.marks import LEAKY_KEY
from mibci.results.naming import mark_notes, named_apart, subject_list, varying_keys
from mibci.results.scores import grouped, mean_and_sd, selection_seconds
from mibci.results.table import Column, Table, spread
from mibci.store.units import StoredUnit

# It changes the test trials too, so it has a curve of its own, on those that all points share.
_TRIALS = "protocol.trials"
Point = tuple[float, float, float]  # a setting's value, and the mean and the SD over subjects
_Line = dict[int, dict[str, float | None]]  # by calibration trials, then by subject


@dataclass(frozen=True)
class Sweep:
    key: str
    lines: dict[str, list[Point]]
    entries: list[Entry]

    @property
    def metric(self) -> Metric:
        return common_metric(self.entries)


def find_sweeps(entries: Sequence[Entry], of_data: bool) -> list[Sweep]:
    """Over the settings of the data and the split, or else over those of the models."""
    points = {e: e.named | e.condition.settings for e in entries if e.scores.subjects and not e.search}
    keys = varying_keys([entry.condition.settings if of_data else entry.named for entry in points])
    sweeps = (_sweep(key, points) for key in keys if key != _TRIALS)
    return [sweep for sweep in sweeps if sweep.lines]


def _sweep(key: str, settings: dict[Entry, Flat]) -> Sweep:
    """A line joins points that differ in nothing but this setting."""

    def rest(entry: Entry) -> str:
        others = sorted((name, value) for name, value in settings[entry].items() if name != key)
        return repr([others, entry.condition.drawn_from, entry.version])

    numeric = (entry for entry in settings if type(settings[entry].get(key)) in (int, float))
    lines = [
        line for line in grouped(numeric, rest) if 1 < len(line) == len({settings[e][key] for e in line})
    ]
    drawn, named = [entry for line in lines for entry in line], dict[str, list[Point]]()
    metric = common_metric(drawn) if drawn else ACCURACY
    for alike in grouped(lines, lambda line: line[0].family):
        telling = [
            n for n in varying_keys([settings[line[0]] for line in alike]) if n not in (key, LEAKY_KEY)
        ]
        for line in alike:
            first, missing = line[0], any(entry.missing for entry in line)
            told = first.told | {name: settings[first].get(name) for name in telling[:3]}
            name = f"{first.family} {overrides({k: v for k, v in told.items() if k != key})}".strip()
            name = first.marked(name, short=key != "train.max_epochs", missing=missing)
            name += f" ({len(named) + 1})" * (name in named)
            named[name] = _points({settings[entry][key]: entry.scores.by_subject(metric) for entry in line})
    return Sweep(key, {name: points for name, points in named.items() if points}, drawn)


def _points(line: Mapping[Any, Mapping[str, float | None]]) -> list[Point]:
    """From the scores by a setting's value and by subject."""
    found = ((value, *mean_and_sd(by_subject.values())) for value, by_subject in line.items())
    return sorted((value, mean, sd or 0.0) for value, mean, sd in found if mean is not None)


@dataclass(frozen=True)
class CalibrationCurve:
    table: Table
    sweep: Sweep
    rows: list[Row]  # of calibration.csv


def calibration_curves(entries: Sequence[Entry]) -> list[CalibrationCurve]:
    """One for each set of conditions that differ only in the number of trials.

    Rows with rejected test trials have their own, as they would take those trials from all the others.
    """

    def rest(entry: Entry) -> str:
        others = sorted(item for item in entry.condition.settings.items() if item[0] != _TRIALS)
        return repr([others, sorted(entry.condition.fingerprints.items()), entry.marks.reject_test])

    scored = (
        e for e in entries if e.condition.settings["protocol.name"] == "calibration" and e.scores.subjects
    )
    curves = (_curve(alike) for alike in grouped(scored, rest) if len({e.condition for e in alike}) > 1)
    return [curve for curve in curves if curve]


def _curve(entries: list[Entry]) -> CalibrationCurve | None:
    tested, metric = {entry: _by_subject(entry.units) for entry in entries}, common_metric(entries)
    everyone = natural_order({subject for found in tested.values() for subject in found})
    common = {
        subject: set.intersection(*(set(one.trials) for found in tested.values() for one in found[subject]))
        for subject in everyone
        if all(subject in found for found in tested.values())
    }
    if not common:
        return None
    methods = grouped(entries, lambda entry: repr([sorted(entry.named.items()), entry.version]))
    lines, rows = dict[str, _Line](), list[Row]()
    for method, named in zip(methods, named_apart([method[0] for method in methods]), strict=True):
        worst = max(method, key=lambda entry: len(entry.missing))
        by_trials = {entry.condition.settings[_TRIALS]: tested[entry] for entry in method}
        accuracy, line = (
            {
                n: {s: mean_and_sd(one.score(m, common[s]) for one in by_trials[n][s])[0] for s in common}
                for n in sorted(by_trials)
            }
            for m in (ACCURACY, metric)
        )
        lines[worst.marked(named.label)] = line
        first = {"dataset": named.condition.settings["dataset.name"], "model": worst.marked(named.brief)}
        rows += [
            first
            | {"trials": n, "subject": s, "n_test": len(common[s]), "accuracy": accuracy[n][s]}
            | named.mark_columns
            | {"metric": metric.name, "score": score}
            for n, scores in line.items()
            for s, score in scores.items()
        ]
    drawn = [entry for method in methods for entry in method]
    points = {name: found for name, line in lines.items() if (found := _points(line))}
    if not points:
        return None
    table = _table(lines, drawn, [len(trials) for trials in common.values()], set(everyone) - set(common))
    return CalibrationCurve(table, Sweep("labelled calibration trials", points, drawn), rows)


def _table(lines: dict[str, _Line], entries: list[Entry], n_test: list[int], left_out: set[str]) -> Table:
    metric = common_metric(entries)

    def cell(by_subject: dict[str, float | None]) -> str:
        mean, sd = mean_and_sd(by_subject.values())
        return spread({metric.name: mean, f"{metric}_sd": sd}, metric)

    counts, first = sorted({count for line in lines.values() for count in line}), entries[0].condition
    columns = [Column("model", left=True), *(Column(str(n), "calibration trials") for n in counts)]
    rows = [[name, *(cell(line.get(count, {})) for count in counts)] for name, line in lines.items()]
    sizes = " to ".join(map(str, sorted({min(n_test), max(n_test)})))
    notes = [
        f"{metric.quantity}, as the mean ± SD over {len(n_test)} subject(s). All cells are of the "
        f"same trials, those after the first {counts[-1]}: {sizes} a subject."
    ]
    if left_out:
        notes.append(f"Left out, as some cell lacks them: subjects {subject_list(left_out)}.")
    data = first.title.replace(f" {_TRIALS}={first.settings[_TRIALS]}", "")
    return Table(f"Calibration curve: {data}", columns, rows, notes + mark_notes(entries))


@dataclass(frozen=True)
class _Tested:
    """One subject's answers in one unit."""

    unit: StoredUnit
    trials: list[tuple[int, int]]  # session and trial
    labels: np.ndarray
    probabilities: np.ndarray

    def score(self, metric: Metric, among: set[tuple[int, int]]) -> float | None:
        kept = [trial in among for trial in self.trials]
        if not (any(kept) and metric.suits(self.unit.record["run"]["output"])):
            return None
        return metric.of(self.labels[kept], self.probabilities[kept], selection_seconds(self.unit))


def _by_subject(units: Sequence[StoredUnit]) -> dict[str, list[_Tested]]:
    """One for each seed."""
    found: dict[str, list[_Tested]] = {}
    for unit in units:
        arrays = unit.predictions()
        for subject in unit.record["subjects"]:
            own = {name: array[arrays["subject"] == subject] for name, array in arrays.items()}
            trials = list(zip(own["session"].tolist(), own["trial"].tolist(), strict=True))
            found.setdefault(subject, []).append(_Tested(unit, trials, own["label"], own["probabilities"]))
    return found

"""Accuracy along a numeric setting that was varied, or along the number of calibration trials."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from mibci.config.recipe import Flat
from mibci.data.trials import natural_order
from mibci.plain_text import Row
from mibci.results.description import overrides
from mibci.results.grouping import Entry
from mibci.results.marks import LEAKY_KEY
from mibci.results.naming import mark_notes, named_apart, subject_list, varying_keys
from mibci.results.scores import grouped, mean_and_sd
from mibci.results.table import Column, Table, spread
from mibci.store.units import StoredUnit

# It changes the test trials too, so it has a curve of its own, on those that all points share.
_TRIALS = "protocol.trials"
Point = tuple[float, float, float]  # a setting's value, and the mean and the SD over subjects


@dataclass(frozen=True)
class Sweep:
    key: str
    lines: dict[str, list[Point]]
    entries: list[Entry]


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
    named: dict[str, list[Point]] = {}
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
            named[name] = sorted(_point(settings[entry][key], entry.scores.by_subject()) for entry in line)
    return Sweep(key, named, [entry for line in lines for entry in line])


def _point(value: float, by_subject: dict[str, float]) -> Point:
    mean, sd = mean_and_sd(by_subject.values())
    return value, mean or 0.0, sd or 0.0


@dataclass(frozen=True)
class CalibrationCurve:
    table: Table
    sweep: Sweep
    rows: list[Row]  # of calibration.csv


def calibration_curves(entries: Sequence[Entry]) -> list[CalibrationCurve]:
    """One for each set of conditions that differ only in the number of trials."""

    def rest(entry: Entry) -> str:
        others = sorted(item for item in entry.condition.settings.items() if item[0] != _TRIALS)
        return repr([others, sorted(entry.condition.fingerprints.items())])

    scored = (
        e for e in entries if e.condition.settings["protocol.name"] == "calibration" and e.scores.subjects
    )
    curves = (_curve(alike) for alike in grouped(scored, rest) if len({e.condition for e in alike}) > 1)
    return [curve for curve in curves if curve]


def _curve(entries: list[Entry]) -> CalibrationCurve | None:
    hits = {entry: _hits(entry.units) for entry in entries}
    everyone = natural_order({subject for found in hits.values() for subject in found})
    common = {
        subject: set.intersection(*(set(found[subject]) for found in hits.values()))
        for subject in everyone
        if all(subject in found for found in hits.values())
    }
    if not common:
        return None
    methods = grouped(entries, lambda entry: repr([sorted(entry.named.items()), entry.version]))
    lines, rows = dict[str, dict[int, dict[str, float]]](), list[Row]()  # by name, trials and subject
    for method, named in zip(methods, named_apart([method[0] for method in methods]), strict=True):
        worst = max(method, key=lambda entry: len(entry.missing))
        line = lines[worst.marked(named.label)] = {
            entry.condition.settings[_TRIALS]: {
                subject: fmean(hits[entry][subject][trial] for trial in trials)
                for subject, trials in common.items()
            }
            for entry in sorted(method, key=lambda entry: entry.condition.settings[_TRIALS])
        }
        first = {"dataset": named.condition.settings["dataset.name"], "model": worst.marked(named.brief)}
        rows += [
            first
            | {"trials": n, "subject": s, "n_test": len(common[s]), "accuracy": accuracy}
            | named.mark_columns
            for n, scores in line.items()
            for s, accuracy in scores.items()
        ]
    drawn = [entry for method in methods for entry in method]
    points = {name: [_point(*item) for item in line.items()] for name, line in lines.items()}
    table = _table(lines, drawn, [len(trials) for trials in common.values()], set(everyone) - set(common))
    return CalibrationCurve(table, Sweep("labelled calibration trials", points, drawn), rows)


def _table(
    lines: dict[str, dict[int, dict[str, float]]], entries: list[Entry], n_test: list[int], left_out: set[str]
) -> Table:
    def cell(by_subject: dict[str, float]) -> str:
        mean, sd = mean_and_sd(by_subject.values())
        return spread({"accuracy": mean, "accuracy_sd": sd})

    counts, first = sorted({count for line in lines.values() for count in line}), entries[0].condition
    columns = [Column("model", left=True), *(Column(str(n), "calibration trials") for n in counts)]
    rows = [[name, *(cell(line.get(count, {})) for count in counts)] for name, line in lines.items()]
    sizes = " to ".join(map(str, sorted({min(n_test), max(n_test)})))
    notes = [
        f"Accuracy in %, as the mean ± SD over {len(n_test)} subject(s). All cells are of the "
        f"same trials, those after the first {counts[-1]}: {sizes} a subject."
    ]
    if left_out:
        notes.append(f"Left out, as some cell lacks them: subjects {subject_list(left_out)}.")
    data = first.title.replace(f" {_TRIALS}={first.settings[_TRIALS]}", "")
    return Table(f"Calibration curve: {data}", columns, rows, notes + mark_notes(entries))


def _hits(units: Sequence[StoredUnit]) -> dict[str, dict[tuple[int, int], float]]:
    """By subject, then by session and trial: the share of seeds that were right."""
    found: dict[str, dict[tuple[int, int], list[bool]]] = {}
    for unit in units:
        arrays = unit.predictions()
        right = np.argmax(arrays["probabilities"], -1) == arrays["label"]
        places = (arrays[name].tolist() for name in ("subject", "session", "trial"))
        for subject, session, trial, hit in zip(*places, right.tolist(), strict=True):
            found.setdefault(subject, {}).setdefault((session, trial), []).append(hit)
    return {
        subject: {trial: fmean(hits) for trial, hits in trials.items()} for subject, trials in found.items()
    }

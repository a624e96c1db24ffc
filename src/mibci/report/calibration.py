"""Accuracy against the number of calibration trials, on the test trials that every point shares."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from mibci.data.trials import natural_order
from mibci.plain_text import Row
from mibci.report.marks import mark_notes, marked
from mibci.report.sweeps import TRIALS, Sweep
from mibci.results.description import overrides
from mibci.results.grouping import Condition, Entry
from mibci.results.naming import grouped, named_apart, subject_list
from mibci.results.rendering import Cell, Column, Table
from mibci.results.scores import mean_and_sd
from mibci.results.summary import spread
from mibci.store.units import StoredUnit

COLUMNS = ("dataset", "model", "trials", "subject", "n_test", "accuracy", "simulated")
Point = tuple[Condition, Entry]


@dataclass(frozen=True)
class Line:
    named: Entry  # its first, as it is told from the other lines
    marks: str
    entries: list[Entry]
    scores: dict[int, dict[str, float]]  # by number of trials, then by subject

    @property
    def name(self) -> str:
        return self.named.label + self.marks


@dataclass(frozen=True)
class CalibrationCurve:
    title: str
    dataset: str
    simulated: bool
    lines: list[Line]
    n_test: dict[str, int]  # by subject
    left_out: list[str]  # subjects that some point lacks

    @property
    def entries(self) -> list[Entry]:
        return [entry for line in self.lines for entry in line.entries]

    def table(self) -> Table:
        counts = sorted({count for line in self.lines for count in line.scores})
        columns = [Column("model", left=True), *(Column(str(n), "calibration trials") for n in counts)]
        rows: list[list[Cell | str]] = [
            [line.name, *(_spread(line.scores.get(count, {})) for count in counts)] for line in self.lines
        ]
        sizes = " to ".join(map(str, sorted({min(self.n_test.values()), max(self.n_test.values())})))
        notes = [
            f"Accuracy in %, as the mean ± SD over {len(self.n_test)} subject(s). All cells are of the "
            f"same trials, those after the first {counts[-1]}: {sizes} a subject."
        ]
        if self.left_out:
            notes.append(f"Left out, as some cell lacks them: subjects {subject_list(self.left_out)}.")
        return Table(self.title, columns, rows, notes + mark_notes(self.entries, self.simulated))

    def rows(self) -> list[Row]:
        return [
            dict(
                zip(
                    COLUMNS,
                    (
                        self.dataset,
                        line.named.brief + line.marks,
                        n,
                        s,
                        self.n_test[s],
                        value,
                        self.simulated,
                    ),
                    strict=True,
                )
            )
            | {
                "alignment": line.entries[0].settings["preprocess.alignment"],
                "adaptation": line.entries[0].adaptation,
                "departures": overrides(line.named.departures),
                "leaky": line.entries[0].leaky,
            }
            for line in self.lines
            for n, scores in line.scores.items()
            for s, value in scores.items()
        ]

    def sweep(self) -> Sweep:
        def point(count: int, scores: dict[str, float]) -> tuple[float, float, float]:
            mean, sd = mean_and_sd(list(scores.values()))
            return count, mean or 0.0, sd or 0.0

        lines = {line.name: [point(*item) for item in line.scores.items()] for line in self.lines}
        return Sweep("labelled calibration trials", lines, self.entries, self.simulated)


def calibration_curves(conditions: Sequence[Condition]) -> list[CalibrationCurve]:
    """One for each set of conditions that differ only in the number of trials."""

    def rest(condition: Condition) -> str:
        others = sorted(item for item in condition.settings.items() if item[0] != TRIALS)
        return repr([others, sorted(condition.fingerprints.items())])

    calibrated = [c for c in conditions if c.settings["protocol.name"] == "calibration" and c.scored]
    curves = (_curve(alike) for alike in grouped(calibrated, rest) if alike[1:])
    return [curve for curve in curves if curve]


def _curve(conditions: list[Condition]) -> CalibrationCurve | None:
    points = [(condition, entry) for condition in conditions for entry in condition.scored]
    hits = {entry: _hits(entry.units) for _, entry in points}
    everyone = natural_order({subject for found in hits.values() for subject in found})
    common = {
        subject: set.intersection(*(set(found[subject]) for found in hits.values()))
        for subject in everyone
        if all(subject in found for found in hits.values())
    }
    if not common:
        return None
    methods = grouped(points, lambda point: repr([sorted(point[1].named.items()), point[1].version]))
    lines = []
    for method, named in zip(methods, named_apart([method[0][1] for method in methods]), strict=True):
        scores = {
            condition.settings[TRIALS]: {
                subject: fmean(hits[entry][subject][trial] for trial in trials)
                for subject, trials in common.items()
            }
            for condition, entry in method
        }
        worst = max((entry for _, entry in method), key=lambda entry: len(entry.missing))
        marks, entries = marked(worst).removeprefix(worst.label), [entry for _, entry in method]
        lines.append(Line(named, marks, entries, dict(sorted(scores.items()))))
    first = conditions[0]
    data = first.label.replace(f" {TRIALS}={first.settings[TRIALS]}", "")
    return CalibrationCurve(
        f"Calibration curve: {data}" + first.title.removeprefix(first.label),
        first.settings["dataset.name"],
        first.simulated,
        lines,
        {subject: len(trials) for subject, trials in common.items()},
        [subject for subject in everyone if subject not in common],
    )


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


def _spread(scores: dict[str, float]) -> str:
    return spread("accuracy", {subject: {"accuracy": value} for subject, value in scores.items()})

"""Accuracy along each numeric setting that was varied."""

from collections.abc import Sequence
from dataclasses import dataclass

from mibci.report.marks import exposure_marks, short_mark
from mibci.results.description import overrides
from mibci.results.grouping import Condition, Entry, Flat
from mibci.results.leaks import LEAKY_KEY
from mibci.results.naming import grouped, varying_keys
from mibci.results.scores import mean_and_sd

# It changes the test trials too, so it has a curve of its own, on those that all points share.
TRIALS = "protocol.trials"


@dataclass(frozen=True)
class Sweep:
    key: str
    lines: dict[
        str, list[tuple[float, float, float]]
    ]  # by name: the value, the mean and the SD over subjects
    entries: list[Entry]
    simulated: bool


def find_sweeps(conditions: Sequence[Condition], of_data: bool) -> list[Sweep]:
    """Over the settings of the data and the split, or else over those of the models."""
    points = [(c, e, e.named | c.settings) for c in conditions for e in c.scored if not e.search]
    keys = varying_keys([c.settings if of_data else e.named for c, e, _ in points])
    keys = [key for key in keys if key != TRIALS]
    sweeps = (_sweep(key, [point for point in points if _is_number(point[2].get(key))]) for key in keys)
    return [sweep for sweep in sweeps if sweep.lines]


def _sweep(key: str, points: list[tuple[Condition, Entry, Flat]]) -> Sweep:
    """A line joins points that differ in nothing but this setting."""

    def rest(point: tuple[Condition, Entry, Flat]) -> str:
        condition, entry, settings = point
        others = sorted((name, value) for name, value in settings.items() if name != key)
        return repr([others, condition.drawn_from, entry.version])

    lines = [line for line in grouped(points, rest) if 1 < len(line) == len({p[2][key] for p in line})]
    named: dict[str, list[tuple[float, float, float]]] = {}
    for alike in grouped(lines, lambda line: line[0][1].family):
        telling = [
            name for name in varying_keys([line[0][2] for line in alike]) if name not in (key, LEAKY_KEY)
        ]
        for line in alike:
            _, entry, settings = line[0]
            told = entry.told | {name: settings.get(name) for name in telling[:3]}
            name = f"{entry.family} {overrides({k: v for k, v in told.items() if k != key})}".strip()
            name += short_mark(entry) * (key != "train.max_epochs")
            name += exposure_marks(entry) + " ‡" * any(point[1].missing for point in line)
            name += f" ({len(named) + 1})" * (name in named)
            spreads = [mean_and_sd(list(point[1].scores().values())) for point in line]
            named[name] = sorted(
                (point[2][key], mean or 0.0, sd or 0.0)
                for point, (mean, sd) in zip(line, spreads, strict=True)
            )
    drawn = [point for line in lines for point in line]
    return Sweep(key, named, [point[1] for point in drawn], any(point[0].simulated for point in drawn))


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)

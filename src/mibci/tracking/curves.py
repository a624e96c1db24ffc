"""Many units' curves as one mean, and as tables of a bounded size."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from mibci.plain_text import Row

Curve = dict[str, np.ndarray]  # `stage` and the measures, each (epochs,); NaN where an epoch lacks one


def measures(columns: Iterable[str]) -> list[str]:
    return [name for name in dict.fromkeys(columns) if name not in ("epoch", "stage", "seconds")]


def as_curve(rows: Sequence[Row]) -> Curve:
    names = measures(name for row in rows for name in row)
    curve = {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}
    return curve | {"stage": np.array([row.get("stage", 1) for row in rows], dtype=int)}


def mean_curve(curves: Sequence[Curve]) -> list[Row]:
    """A row per epoch. Each stage is aligned at its own start, and lasts as long as in its longest unit.

    A unit that has ended the stage stays at its last value, or the mean would be of the survivors alone.
    A unit without the stage, or without a measure, has no part in its mean.
    """
    rows: list[Row] = []
    for stage in sorted({stage for curve in curves for stage in curve["stage"].tolist()}):
        parts = [(curve, at) for curve in curves if len(at := np.flatnonzero(curve["stage"] == stage))]
        lengths = np.array([len(at) for _, at in parts])
        steps = np.arange(lengths.max())
        held = [(curve, at[np.minimum(steps, len(at) - 1)]) for curve, at in parts]
        means = {
            name: _mean_of_known([curve[name][at] for curve, at in held if name in curve])
            for name in measures(name for curve, _ in parts for name in curve)
        }
        for step in steps:
            place = {"epoch": len(rows) + 1, "stage": stage, "units_training": int((lengths > step).sum())}
            rows.append(place | _at(means, step))
    return rows


def _mean_of_known(lines: list[np.ndarray]) -> np.ndarray:
    return np.ma.masked_invalid(lines).mean(axis=0).filled(np.nan)


def spread(length: int, most: int) -> list[int]:
    """Evenly spaced places in a sequence, with its two ends."""
    return np.linspace(0, length - 1, min(length, max(2, most))).round().astype(int).tolist()


def thinned(curve: Curve, most: int) -> Iterator[Row]:
    for index in spread(len(curve["stage"]), most):
        yield {"epoch": index + 1, "stage": int(curve["stage"][index])} | _at(curve, index)


def _at(curve: Curve, index: int) -> Row:
    return {name: float(curve[name][index]) for name in measures(curve) if np.isfinite(curve[name][index])}

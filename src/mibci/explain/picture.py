"""A figure before it is drawn, and the numbers behind it."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mibci.results.naming import subject_list


@dataclass(frozen=True)
class Axis:
    name: str
    labels: Sequence[str]


@dataclass(frozen=True)
class Labelled:
    """An array that can say what each of its values is. NaN stands for no value."""

    values: np.ndarray
    axes: Sequence[Axis]
    unit: str

    def rows(self) -> Iterator[dict[str, Any]]:
        names = [axis.name for axis in self.axes]
        columns = [f"{name} 2" if name in names[:at] else name for at, name in enumerate(names)]
        places = product(*(axis.labels for axis in self.axes))
        for place, value in zip(places, self.values.ravel().tolist(), strict=True):
            number = float(f"{value:.7g}") if np.isfinite(value) else None
            yield dict(zip(columns, place, strict=True)) | {"value": number, "unit": self.unit}

    def panels(self, inner: int) -> list[tuple[str, np.ndarray]]:
        """The slices over all but the last `inner` axes, each with its title."""
        places = product(*(axis.labels for axis in self.axes[:-inner]))
        slices = self.values.reshape(-1, *self.values.shape[-inner:])
        return [(", ".join(place), values) for place, values in zip(places, slices, strict=True)]


@dataclass(frozen=True)
class Picture:
    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]
    rows: Callable[[], Iterator[dict[str, Any]]]


def named_subjects(subjects: Collection[str]) -> str:
    return f"subject{'s' * (len(subjects) > 1)} {subject_list(subjects)}"


def class_means(values: np.ndarray, labels: np.ndarray, n_classes: int) -> np.ndarray:
    """(trials, ...) to (classes, ...), NaN for a class with no trial."""
    absent = np.full(values.shape[1:], np.nan)
    return np.stack([values[labels == k].mean(0) if k in labels else absent for k in range(n_classes)])


def known_mean(values: Any) -> np.ndarray:
    """Over the first axis, of the values that exist."""
    return np.ma.masked_invalid(np.asarray(values, dtype=float)).mean(axis=0).filled(np.nan)


def spread_evenly(labels: np.ndarray, most: int) -> np.ndarray:
    """The indices of about `most` trials at most, evenly spaced in time within each class."""
    if len(labels) <= most:
        return np.arange(len(labels))
    classes = [np.flatnonzero(labels == k) for k in np.unique(labels)]
    each = max(1, most // len(classes))
    kept = [rows[np.linspace(0, len(rows) - 1, min(each, len(rows))).astype(int)] for rows in classes]
    return np.sort(np.concatenate(kept))

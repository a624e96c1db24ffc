"""The confusion matrix of some units' test trials."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from mibci.explain.panels import colour_bar, grid, label_axis, write_cells
from mibci.explain.picture import Axis, Labelled, Picture, named_subjects
from mibci.store.units import StoredUnit

_MOST_WRITTEN_CLASSES = 14


def confusion_picture(units: Sequence[StoredUnit], subjects: Sequence[str]) -> Picture:
    results = [r for unit in units for subject, r in unit.record["subjects"].items() if subject in subjects]
    counts, classes = np.sum([result["confusion"] for result in results], axis=0), units[0].classes
    array = Labelled(counts, [Axis("true class", classes), Axis("predicted class", classes)], "trials")
    caption = (
        "The share of each true class, with the count below it, summed over the folds and seeds of "
        f"{named_subjects(subjects)}. {np.trace(counts)} of {counts.sum()} test predictions are right."
    )
    return Picture("confusion", "Confusion matrix", caption, partial(_draw, array), array.rows)


def _draw(array: Labelled) -> Figure:
    counts, scale = array.values, ScalarMappable(Normalize(0, 100), "Blues")
    shares = 100 * counts / np.maximum(1, counts.sum(axis=1, keepdims=True))
    size = float(np.clip(0.55 * len(counts), 2.2, 7))
    figure, (axes,) = grid(1, 1, size + 1.0, size + 0.5)
    axes.imshow(scale.to_rgba(shares), interpolation="nearest")
    if len(counts) <= _MOST_WRITTEN_CLASSES:
        texts = [
            [f"{share:.1f}%\n{count}" if row.any() else "–" for share, count in zip(part, row, strict=True)]
            for part, row in zip(shares, counts, strict=True)
        ]
        write_cells(axes, np.array(texts), scale.to_rgba(shares), 9 if len(counts) < 4 else 7.5)
    label_axis(axes, "y", array.axes[0], size)
    label_axis(axes, "x", array.axes[1], size)
    colour_bar(figure, scale, "% of the true class")
    return figure

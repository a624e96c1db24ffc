"""Phase locking per class, and each electrode's place in it, as in DSSICNN's figures 6 and 7."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mibci.data.cohort import Cohort
from mibci.explain.head import Head
from mibci.explain.panels import heat_maps
from mibci.explain.picture import Axis, Labelled, Picture, class_means, known_mean
from mibci.preprocessing.fitted import FittedSteps
from mibci.preprocessing.per_trial import broadband, phase_locking


def eigenvector_centrality(adjacency: np.ndarray) -> np.ndarray:
    """The unit vector a >= 0 with A a = lambda_max a, for a symmetric A >= 0 without its self-loops."""
    if not np.isfinite(adjacency).all():
        return np.full(len(adjacency), np.nan)
    return np.abs(np.linalg.eigh(adjacency * (1 - np.eye(len(adjacency))))[1][:, -1])


def connectivity_pictures(
    cohort: Cohort, rows: np.ndarray, steps: FittedSteps, head: Head
) -> Iterator[Picture]:
    settings, signals, classes = steps.settings, cohort.widened(), Axis("class", cohort.info.classes)
    each = np.concatenate(
        [phase_locking(broadband(signals[row], settings, cohort.info, steps.eog)) for row in rows[:, None]]
    )
    locking = class_means(each, cohort.table.label[rows], len(classes.labels))
    band = "unfiltered" if settings.band is None else f"{settings.band[0]:g}–{settings.band[1]:g} Hz"
    caption = (
        f"The mean phase-locking value of each pair of electrodes, in the {band} signal from which the "
        "model's graphs are made. Volume conduction and the reference raise it, most between neighbours."
    )
    array = Labelled(locking, [classes, head.channels, head.channels], "PLV")
    yield Picture("plv", "Phase locking per class", caption, partial(heat_maps, array), array.rows)
    centrality = np.stack([eigenvector_centrality(matrix) for matrix in locking])
    caption = "The leading eigenvector, of unit length, of each class's mean PLV matrix without its diagonal."
    array = Labelled(centrality, [classes, head.channels], "eigenvector centrality")
    yield head.maps("centrality", "Eigenvector centrality", caption, array)
    caption = (
        "Each class's eigenvector centrality less the mean of the classes. No test of significance is made."
    )
    array = Labelled(centrality - known_mean(centrality), array.axes, "difference in centrality")
    yield head.maps("centrality_contrast", "Centrality against the mean class", caption, array, signed=True)

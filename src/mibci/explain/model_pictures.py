"""Each figure of a trained model: its errors, saliency, features, graphs and views."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from mibci.data.cohort import Cohort
from mibci.data.trials import TrialTable
from mibci.explain.gallery import Axis, Labelled, Picture, class_means, known_mean, named_subjects, short
from mibci.explain.panels import (
    Head,
    bars,
    colour_bar,
    grid,
    heat_maps,
    label_axis,
    look,
    profiles,
    write_cells,
)
from mibci.models.view import View
from mibci.preprocessing.fitted import FittedSteps
from mibci.preprocessing.per_trial import broadband, phase_locking
from mibci.settings import PreprocessSettings
from mibci.store.units import StoredUnit

_MOST_WRITTEN_CLASSES = 14

_UNIT = "saliency (% of total)"
_SUBJECTS_PER_PAGE = 23  # beside their mean

Trials = tuple[np.ndarray, np.ndarray]  # saliency (trials, channels), and labels

FEWEST_TRIALS = 8
_COMPONENTS = 50

_MOST_MAPS, _MOST_MATRICES = 32, 12


def confusion_picture(units: Sequence[StoredUnit], subjects: Sequence[str]) -> Picture:
    results = [r for unit in units for subject, r in unit.record["subjects"].items() if subject in subjects]
    counts, classes = np.sum([result["confusion"] for result in results], axis=0), units[0].classes
    array = Labelled(counts, [Axis("true class", classes), Axis("predicted class", classes)], "trials")
    caption = (
        "The share of each true class, with the count below it, summed over the folds and seeds of "
        f"{named_subjects(subjects)}. {np.trace(counts)} of {counts.sum()} test predictions are right."
    )
    return Picture("confusion", "Confusion matrix", caption, partial(_confusion, array), array.rows)


def _confusion(array: Labelled) -> Figure:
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


def saliency_pictures(
    by_subject: Mapping[str, Sequence[Trials]],
    head: Head,
    classes: Sequence[str],
    settings: PreprocessSettings,
    of_what: str,
) -> Iterator[Picture]:
    """`of_what` says in a sentence which trials and models these are."""
    shares = np.stack([_class_shares(parts, len(classes)) for parts in by_subject.values()])
    caption = f"{_definition(settings)} {of_what}"
    who = f"{named_subjects(by_subject)}" if len(shares) == 1 else f"mean of {len(shares)} subjects"
    per_class = Labelled(known_mean(shares), [Axis("class", classes), head.channels], _UNIT)
    yield head.maps("saliency", f"Saliency per class, {who}", caption, per_class)
    if len(shares) == 1:
        return
    subjects, maps = list(by_subject), known_mean(shares.swapaxes(0, 1))
    caption = (
        "As the saliency per class, with the classes averaged and each map scaled to its own peak. "
        f"The mean is of all {len(maps)} subjects, before that scaling."
    )
    for page, start in enumerate(range(0, len(maps), _SUBJECTS_PER_PAGE), 1):
        part = slice(start, start + _SUBJECTS_PER_PAGE)
        axis = Axis("subject", [*(f"subject {name}" for name in subjects[part]), "mean"])
        shown = np.vstack([maps[part], known_mean(maps)])
        scaled = 100 * shown / shown.max(axis=1, keepdims=True)
        array = Labelled(scaled, [axis, head.channels], "saliency (% of the map's peak)")
        yield head.maps("saliency_subjects" + f"_{page}" * (page > 1), "Saliency per subject", caption, array)


def _class_shares(parts: Sequence[Trials], n_classes: int) -> np.ndarray:
    """Each trial counts the same, so that one artefact cannot make the map."""
    saliency, labels = map(np.concatenate, zip(*parts, strict=True))
    totals = saliency.sum(axis=1, keepdims=True)
    usable = np.isfinite(totals[:, 0]) & (totals[:, 0] > 0)
    return class_means(100 * saliency[usable] / totals[usable], labels[usable], n_classes)


def _definition(settings: PreprocessSettings) -> str:
    if settings.steps:
        return (
            "How far the true class's logit, less the mean of the others, moves when an electrode's signal "
            "is replaced by another trial's before preprocess.steps, as a share of the trial's total. It "
            "shows what the model is sensitive to; it does not locate sources."
        )
    source = "band power, less the mean trial's" if settings.power_bands else "filtered signal"
    steps = {
        "alignment": settings.alignment != "none",
        "standardisation": settings.standardise != "none",
        "graph": settings.graph_edges is not None,
    }
    fixed = " and ".join(name for name, used in steps.items() if used)
    return (
        f"|Gradient × input| of the true class's logit less the mean of the others, at each "
        f"electrode's {source}{' before alignment mixes them' * steps['alignment']}, summed over time"
        f"{' and bands' * bool(settings.bands or settings.power_bands)}, as a share of the trial's total."
        f"{f' Held fixed: the {fixed}.' * bool(fixed)} It shows what the network is sensitive "
        "to, which includes electrodes that serve to cancel noise; it does not locate sources."
    )


def embedding_picture(
    features: Mapping[str, np.ndarray], table: TrialTable, classes: Sequence[str]
) -> Picture:
    perplexity = min(30, (len(table) - 1) // 3)
    # A last module's output is often what the classifier takes, and is then drawn once.
    stages = dict(features)
    if len(names := list(stages)) > 1 and np.array_equal(stages[names[-2]], stages[names[-1]]):
        del stages[names[-1]]
        stages[f"{names[-2]} ({names[-1].lower()})"] = stages.pop(names[-2])
    points = {stage: _embedded(values, perplexity) for stage, values in stages.items()}

    def rows() -> Iterator[dict[str, Any]]:
        for stage, places in points.items():
            for at, (x, y) in enumerate(places.round(4)):
                trial = {"session": table.session[at], "trial": table.trial[at]}
                yield {"stage": stage, **trial, "class": classes[table.label[at]], "x": x, "y": y}

    caption = (
        f"A point per trial, after each main module and before the classifier. t-SNE (perplexity "
        f"{perplexity}, seed 0) of up to {_COMPONENTS} principal components; it is not given the labels. "
        "Its axes have no unit, and distances between clusters mean little."
    )
    return Picture(
        "tsne", "t-SNE of the features", caption, partial(_scatter, points, table.label, classes), rows
    )


def _embedded(features: np.ndarray, perplexity: int) -> np.ndarray:
    from sklearn.decomposition import PCA
    from sklearn.manifold import TSNE

    features = np.nan_to_num(features, posinf=0, neginf=0)
    if not np.ptp(features, axis=0).any():
        return np.zeros((len(features), 2))
    reduced = PCA(min(_COMPONENTS, *features.shape), random_state=0).fit_transform(features)
    # The default rate, at least 50, scatters a few dozen points at random.
    tsne = TSNE(
        perplexity=perplexity,
        learning_rate=max(2.0, len(features) / 12),
        init="pca" if reduced.shape[1] > 1 else "random",
        method="exact" if len(features) < 100 else "barnes_hut",
        max_iter=750,
        random_state=0,
    )
    return tsne.fit_transform(reduced / reduced.std()).astype(float)


def _scatter(points: Mapping[str, np.ndarray], labels: np.ndarray, classes: Sequence[str]) -> Figure:
    figure, all_axes = grid(len(points), 2 if len(points) == 4 else 3, 2.4, 2.3)
    size = 5 if len(labels) < 100 else 3
    for axes, (stage, places) in zip(all_axes, points.items(), strict=True):
        marks = [
            axes.plot(*places[labels == k].T, linestyle="", markersize=size, alpha=0.85, mew=0, **look(k))[0]
            for k in range(len(classes))
        ]
        axes.set(title=short(stage, 32), xticks=[], yticks=[], xlabel="t-SNE 1", ylabel="t-SNE 2")
        axes.margins(0.08)
    figure.legend(marks, [short(name) for name in classes], loc="outside right center", handletextpad=0)
    return figure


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
        [
            phase_locking(broadband(signals[row], settings, cohort.info, steps.correction))
            for row in rows[:, None]
        ]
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


def view_pictures(
    view: View, head: Head, classes: Sequence[str], bands: Sequence[tuple[float, float]] | None
) -> Iterator[Picture]:
    """The axis 'trial' must already hold the mean of each class.

    (..., "channel"): Scalp maps, or a matrix if there would be more than 32.
    (any, "band", "channel"): Scalp maps, as of DSSICNN's filters.
    (..., "channel", "channel"): With `on_head=True`, edges between electrodes.
    One other axis: Bars, or after `trial` a mark for each class.
    Two or more others: Matrices of the last two, 12 at most.
    """
    known = {"trial": classes, "channel": head.channels.labels}
    known["band"] = [f"{low:g}–{high:g} Hz" for low, high in bands or ()]
    axes = []
    for name, size in zip(view.axes, view.values.shape, strict=True):
        labels = (view.ticks or {}).get(name) or known.get(name, ())
        labels = labels if len(labels) == size else [str(at + 1) for at in range(size)]
        axes.append(Axis("class" if name == "trial" else name, labels))
    whole = Labelled(np.atleast_1d(view.values), axes or [Axis("item", ["1"])], view.unit)
    caption = f"{view.title}: {view.unit} by {_listed([axis.name for axis in whole.axes])}."
    caption += " Averaged over each class's trials." * ("trial" in view.axes)
    on_electrodes = [list(axis.labels) == list(head.channels.labels) for axis in whole.axes]
    if on_electrodes.count(True) == 1:
        whole = _with_last(whole, on_electrodes.index(True))
        if view.axes[1:] == ("band", "channel") and view.axes[0] != "trial":
            yield from _filters(view, whole, head)
            return
        if whole.values[..., 0].size <= max(_MOST_MAPS, len(classes)):
            yield head.maps(view.name, view.title, caption, whole)
            return
    if len(whole.axes) == 1 or (len(whole.axes) == 2 and view.axes[0] == "trial"):
        draw = bars if len(whole.axes) == 1 else profiles
        yield Picture(view.name, view.title, caption, partial(draw, whole), whole.rows)
        return
    if whole.values.shape[-2] > 6 * whole.values.shape[-1]:  # a page is wider than it is tall
        whole = _with_last(whole, len(whole.axes) - 2)
    shown, panels = whole, whole.panels(2)
    if len(panels) > _MOST_MATRICES:
        titles, matrices = zip(*panels[:_MOST_MATRICES], strict=True)
        shown = Labelled(np.stack(matrices), [Axis("panel", titles), *whole.axes[-2:]], whole.unit)
        caption += f" The first {_MOST_MATRICES} of {len(panels)} panels are drawn."
    if view.on_head and on_electrodes[-2:] == [True, True]:
        yield replace(head.graphs(view.name, view.title, caption, shown), rows=whole.rows)
    else:
        yield Picture(view.name, view.title, caption, partial(heat_maps, shown), whole.rows)


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _with_last(array: Labelled, at: int) -> Labelled:
    axes = [*array.axes[:at], *array.axes[at + 1 :], array.axes[at]]
    return Labelled(np.moveaxis(array.values, at, -1), axes, array.unit)


def _filters(view: View, array: Labelled, head: Head) -> Iterator[Picture]:
    """(filter, band, channel) has too many maps for a page, so it is shown in two ways."""
    filters, bands, _ = array.axes
    energy = np.square(array.values).sum(axis=-1)
    largest = np.sort(np.argsort(-energy.sum(axis=1), kind="stable")[:_MOST_MAPS])
    band = energy[largest].argmax(axis=1)
    titles = [f"{filters.labels[f]}: {bands.labels[b]}" for f, b in zip(largest, band, strict=True)]
    shown = Labelled(array.values[largest, band], [Axis(filters.name, titles), head.channels], array.unit)
    caption = (
        f"The {len(largest)} largest of {len(energy)} by norm, each in the band where it is largest. The CSV "
        "file has all. A filter's weights also cancel noise, so they do not locate sources."
    )
    yield replace(head.maps(view.name, view.title, caption, shown), rows=array.rows)
    by_band = Labelled(np.sqrt(np.square(array.values).mean(axis=0)), array.axes[1:], f"RMS {array.unit}")
    caption = f"The root mean square of all {len(energy)}, at each electrode and in each band."
    yield head.maps(f"{view.name}_by_band", f"{view.title} by band", caption, by_band)

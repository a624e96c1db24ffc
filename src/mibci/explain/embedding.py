"""t-SNE of a network's features: van der Maaten and Hinton, "Visualizing Data using t-SNE"."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mibci.data.trials import TrialTable
from mibci.explain.panels import grid, look, short
from mibci.explain.picture import Picture

FEWEST_TRIALS = 8
_COMPONENTS = 50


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
        "tsne", "t-SNE of the features", caption, partial(_draw, points, table.label, classes), rows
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


def _draw(points: Mapping[str, np.ndarray], labels: np.ndarray, classes: Sequence[str]) -> Figure:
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

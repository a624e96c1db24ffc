"""Scalp maps of how much each electrode moves a network's decision."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mibci.explain.head import Head
from mibci.explain.picture import Axis, Labelled, Picture, class_means, known_mean, named_subjects
from mibci.settings import PreprocessSettings

_UNIT = "saliency (% of total)"
_MOST_MAPS = 24  # in one figure

Trials = tuple[np.ndarray, np.ndarray]  # saliency (trials, channels), and labels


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
    for page, start in enumerate(range(0, len(maps), _MOST_MAPS - 1), 1):
        part = slice(start, start + _MOST_MAPS - 1)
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

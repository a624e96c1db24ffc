"""Draws whatever a network offers as a View, by the names of its axes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mibci.explain.head import Head
from mibci.explain.panels import bars, heat_maps, profiles
from mibci.explain.picture import Axis, Labelled, Picture
from mibci.models.view import View

_MOST_MAPS, _MOST_MATRICES = 32, 12


def view_pictures(
    view: View, head: Head, classes: Sequence[str], bands: Sequence[tuple[float, float]] | None
) -> Iterator[Picture]:
    """The axis 'trial' must already hold the mean of each class."""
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

"""Values and graphs on the scalp, or as bars and matrices where no scalp can be drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mibci.data.channels import standard_positions
from mibci.data.signal import SignalInfo
from mibci.explain.panels import bars, colour_bar, colour_scale, grid, heat_maps, ink_on, short
from mibci.explain.picture import Axis, Labelled, Picture

FEWEST_CHANNELS = 8
_RADIUS = 0.095  # of the outline, in metres as MNE expects
_RING = 0.8  # Fpz, T8, Oz and T7 lie at this share of it, as in charts of the 10-20 system
_MOST_NAMED_PANELS, _MOST_NAMES = 4, 70
_EDGES_PER_ELECTRODE = 2


def flattened(positions: np.ndarray) -> np.ndarray:
    """(channels, 3) in the head frame to (channels, 2), by azimuthal equidistant projection about Cz."""
    front, back, left, right, top = np.asarray(standard_positions(["Fpz", "Oz", "T7", "T8", "Cz"]))
    centre = (front + back + left + right) / 4
    frame = np.stack([(right - left) / 2, (front - back) / 2, top - centre], axis=1)
    x, y, z = np.linalg.solve(frame, (positions - centre).T)
    radius, azimuth = _RING * _RADIUS * np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    return radius[:, None] * np.stack([np.cos(azimuth), np.sin(azimuth)], axis=1)


@dataclass(frozen=True)
class Head:
    channels: Axis
    points: np.ndarray | None  # None if there can be no scalp map
    why_not: str = ""

    @classmethod
    def of(cls, info: SignalInfo) -> Self:
        info = info.without_eog()
        channels = Axis("channel", info.channels)
        if info.positions is None:
            return cls(channels, None, "the electrodes' positions are unknown (they need 10-05 names)")
        if len(info.channels) < FEWEST_CHANNELS:
            return cls(channels, None, f"it needs {FEWEST_CHANNELS} channels, not {len(info.channels)}")
        points = flattened(np.array(info.positions))
        if len(np.unique(points.round(4), axis=0)) < len(points):
            return cls(channels, None, "two electrodes share a position")
        if np.linalg.eigvalsh(np.cov(points.T))[0] < (0.05 * _RADIUS) ** 2:
            return cls(channels, None, "the electrodes lie in one line")
        return cls(channels, points)

    def maps(self, name: str, title: str, caption: str, array: Labelled, signed: bool = False) -> Picture:
        """Of (..., channel)."""
        if self.points is None:
            caption += f" Bars stand in for a scalp map, as {self.why_not}."
            return Picture(name, title, caption, partial(bars, array), array.rows)
        return Picture(name, title, caption, partial(_maps, array, self.points, signed), array.rows)

    def graphs(self, name: str, title: str, caption: str, array: Labelled) -> Picture:
        """Of (..., channel, channel)."""
        if self.points is None:
            caption += f" A matrix stands in for a drawing on the head, as {self.why_not}."
            return Picture(name, title, caption, partial(heat_maps, array), array.rows)
        caption += (
            f" Each head shows its {_EDGES_PER_ELECTRODE * len(self.points)} strongest edges, the two "
            "directions averaged and self-loops left out. The CSV file has all."
        )
        return Picture(name, title, caption, partial(_graphs, array, self.points), array.rows)


def _topomap(axes: Axes, values: np.ndarray, points: np.ndarray, **style: Any) -> Any:
    # Colour spreads to the outline only if there are electrodes near it all round.
    covered = np.minimum(points.max(axis=0), -points.min(axis=0)).min() > 0.6 * _RADIUS
    image, _ = mne.viz.plot_topomap(
        values,
        points,
        axes=axes,
        sphere=(0.0, 0.0, 0.0, _RADIUS),
        extrapolate="head" if covered else "local",
        contours=0,
        show=False,
        **style,
    )
    return image


def _name_electrodes(
    axes: Axes, points: np.ndarray, names: Sequence[str], size: float, behind: np.ndarray
) -> None:
    for (x, y), name, colour in zip(points, names, behind, strict=True):
        text = axes.text(x, y, short(name, 8, 1), fontsize=size, color=ink_on(colour), zorder=9)
        text.set(ha="center", va="center", in_layout=False)


def _maps(array: Labelled, points: np.ndarray, signed: bool) -> Figure:
    panels = array.panels(1)
    named = len(panels) <= _MOST_NAMED_PANELS and len(points) <= _MOST_NAMES
    size = 2.7 if named else 1.6 if len(panels) <= 16 else 1.15
    columns = len(array.axes[1].labels) if len(array.axes) == 3 else 5 if len(panels) <= 15 else 8
    figure, all_axes = grid(len(panels), min(8, columns), size, size + 0.2)
    scale = colour_scale(array.values, "OrRd", signed)
    for axes, (title, values) in zip(all_axes, panels, strict=True):
        axes.set_title(short(title, int(14 * size)), fontsize=9 if size > 1.5 else 7.5, pad=2)
        if not np.isfinite(values).any():
            axes.text(0.5, 0.5, "no trials", ha="center", transform=axes.transAxes)
            axes.set_axis_off()
            continue
        _topomap(axes, np.nan_to_num(values), points, cmap=scale.cmap, cnorm=scale.norm, sensors=not named)
        if named:
            _name_electrodes(axes, points, array.axes[-1].labels, 5.2, scale.to_rgba(np.nan_to_num(values)))
    colour_bar(figure, scale, array.unit)
    return figure


def _graphs(array: Labelled, points: np.ndarray) -> Figure:
    panels = array.panels(2)
    size = 4.2 if len(panels) == 1 else 3.2
    figure, all_axes = grid(len(panels), 3, size, size + 0.1)
    pairs = np.stack(np.triu_indices(len(points), 1), axis=1)
    weights = np.stack([((values + values.T) / 2)[*pairs.T] for _, values in panels])
    strongest = np.argsort(np.abs(np.nan_to_num(weights)), axis=1)[:, -_EDGES_PER_ELECTRODE * len(points) :]
    shown = np.take_along_axis(weights, strongest, axis=1)
    scale = colour_scale(shown, "viridis_r")
    for axes, (title, _), edges, values in zip(all_axes, panels, strongest, shown, strict=True):
        _topomap(axes, np.zeros(len(points)), points, sensors=False).set_visible(False)
        widths = 0.4 + 1.8 * np.abs(np.nan_to_num(values)) / (np.abs(np.nan_to_num(shown)).max() or 1)
        lines = list(points[pairs[edges]])
        axes.add_collection(LineCollection(lines, colors=scale.to_rgba(values), linewidths=widths), False)
        named = len(points) <= _MOST_NAMES
        dot = 9.5 * size**2 if named else 4
        axes.scatter(
            points[:, 0], points[:, 1], s=dot, c="white", edgecolors="grey", linewidths=0.4, zorder=8
        )
        if named:
            _name_electrodes(axes, points, array.axes[-1].labels, 1.35 * size, np.ones((len(points), 3)))
        axes.set_title(short(title), pad=2)
    colour_bar(figure, scale, array.unit)
    return figure

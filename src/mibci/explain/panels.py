"""How labelled arrays are drawn: on the scalp, or as bars and matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mibci.data.channels import standard_positions
from mibci.data.signal import SignalInfo
from mibci.explain.gallery import Axis, Labelled, Picture, short
from mibci.results.table import COLOURS

_MARKERS = "os^Dv<>PX"
_MOST_NAMED_TICKS, _MOST_NUMBERED_TICKS, _MOST_WRITTEN_CELLS = 64, 12, 64

FEWEST_CHANNELS = 8
_RADIUS = 0.095  # of the outline, in metres as MNE expects
_RING = 0.8  # Fpz, T8, Oz and T7 lie at this share of it, as in charts of the 10-20 system
_MOST_NAMED_PANELS, _MOST_NAMES = 4, 70
_EDGES_PER_ELECTRODE = 2


def look(series: int) -> dict[str, Any]:
    return {"color": COLOURS[series % len(COLOURS)], "marker": _MARKERS[series % len(_MARKERS)]}


def grid(count: int, most_columns: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    """Panels of this size in inches, in rows of even length, with room for a title and a colour bar."""
    rows = -(-count // most_columns)
    columns = -(-count // rows)
    figure = Figure(figsize=(columns * width + 1.0, rows * height + 0.7), layout="constrained")
    cells = figure.add_gridspec(rows, columns)
    return figure, [figure.add_subplot(cells[divmod(at, columns)]) for at in range(count)]


def colour_scale(values: np.ndarray, sequential: str = "viridis", signed: bool = False) -> ScalarMappable:
    """One scale for all panels. If the values have both signs, white is zero."""
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0.0, 1.0)
    if signed or low < 0 < high:
        reach = max(-low, high) or 1.0
        return ScalarMappable(Normalize(-reach, reach), "RdBu_r")
    if high - low <= 1e-6 * abs(high):  # rounding errors must not look like a pattern
        low, high = min(0.0, 2 * low), max(0.0, 2 * high) or 1.0
    return ScalarMappable(Normalize(low, high), sequential)


def colour_bar(figure: Figure, scale: ScalarMappable, unit: str, extend: str = "neither") -> None:
    shrink = min(0.85, 2.6 / figure.get_figheight())
    bar = figure.colorbar(scale, ax=figure.axes, shrink=shrink, pad=0.02, extend=extend)
    bar.set_label(short(unit, 40))
    bar.ax.ticklabel_format(useOffset=False)


def _is_numbered(axis: Axis) -> bool:
    return list(axis.labels) == [str(at + 1) for at in range(len(axis.labels))]


def label_axis(axes: Axes, side: str, axis: Axis, inches: float) -> None:
    count = len(axis.labels)
    if _is_numbered(axis) and count > _MOST_NUMBERED_TICKS:
        numbers = MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]).tick_values(1, count)
        at = [0, *(int(number) - 1 for number in numbers if 2 < number <= count)]
    else:
        at = list(range(0, count, -(-count // _MOST_NAMED_TICKS)))
    labels = [short(axis.labels[index], 28, 1) for index in at]
    room = 72 * inches / len(at)  # points for each label
    style: dict[str, Any] = {"fontsize": min(8, 0.95 * room)}
    if side == "x" and 0.62 * 8 * max(map(len, labels)) > room:
        style |= {"rotation": 90} if room < 14 else {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ruler = axes.xaxis if side == "x" else axes.yaxis
    ruler.set_ticks(at, labels, **style)
    ruler.set_tick_params(length=2, pad=1.5)
    ruler.set_label_text(short(axis.name, 40))


def ink_on(colour: np.ndarray) -> str:
    return "black" if colour[:3] @ [0.3, 0.59, 0.11] > 0.45 else "white"


def write_cells(axes: Axes, texts: np.ndarray, colours: np.ndarray, size: float) -> None:
    for (row, column), text in np.ndenumerate(texts):
        ink = ink_on(colours[row, column])
        axes.text(column, row, str(text), ha="center", va="center", color=ink, fontsize=size)


def heat_maps(array: Labelled) -> Figure:
    """A matrix of the last two axes, for each place along the others."""
    panels, (down, across) = array.panels(2), array.axes[-2:]
    square = len(down.labels) == len(across.labels)

    def inches(axis: Axis) -> float:
        return 2.5 if _is_numbered(axis) else float(np.clip(0.072 * len(axis.labels), 2.5, 4.6))

    width, height = inches(across), inches(down)
    if len(across.labels) > 6 * len(down.labels):
        width, height = max(width, 5.0), 1.5
    margin = 0.35 + 0.055 * min(28, max(map(len, down.labels)))
    figure, all_axes = grid(len(panels), 2 if width > 3 else 4, width + margin, height + 0.7)
    scale = colour_scale(array.values)
    for axes, (title, values) in zip(all_axes, panels, strict=True):
        aspect = "equal" if square else "auto"
        axes.imshow(values, norm=scale.norm, cmap=scale.cmap, aspect=aspect, interpolation="nearest")  # type: ignore[arg-type]
        axes.set_title(short(title, 36))
        label_axis(axes, "x", across, width)
        label_axis(axes, "y", down, height)
        if values.size <= _MOST_WRITTEN_CELLS and max(values.shape) <= 10 and np.isfinite(values).all():
            write_cells(axes, np.char.mod("%.2f", values), scale.to_rgba(values), 7)
    colour_bar(figure, scale, array.unit)
    return figure


def bars(array: Labelled) -> Figure:
    """Bars along the last axis, for each place along the others."""
    panels, along = array.panels(1), array.axes[-1]
    width = float(np.clip(0.14 * len(along.labels), 1.6, 6.5))
    columns = len(array.axes[1].labels) if len(array.axes) == 3 else 6
    figure, all_axes = grid(len(panels), max(1, min(columns, int(11 / width))), width + 0.4, 1.9)
    for axes, (title, values) in zip(all_axes, panels, strict=True):
        axes.bar(range(len(values)), values, color=COLOURS[0])
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set_title(short(title))
        axes.spines[["top", "right"]].set_visible(False)
        label_axis(axes, "x", along, width)
        if axes is not all_axes[0]:
            axes.sharey(all_axes[0])
        if (cell := axes.get_subplotspec()) and cell.is_first_col():
            axes.set_ylabel(short(array.unit, 22))
    all_axes[0].autoscale(axis="y")
    return figure


def profiles(array: Labelled) -> Figure:
    """Of (series, items): a mark per item, the series overlaid so that small differences show."""
    figure, (axes,) = grid(1, 1, 6.0, 2.4)
    marks = [
        axes.plot(values, linestyle="", markersize=4, fillstyle="none", **look(at))[0]
        for at, values in enumerate(array.values)
    ]
    label_axis(axes, "x", array.axes[1], 6.0)
    axes.set_ylabel(short(array.unit))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(marks, [short(name) for name in array.axes[0].labels], loc="outside right center")
    return figure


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

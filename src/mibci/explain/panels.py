"""Grids of panels, colour scales, and the plots that need no head."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mibci.explain.picture import Axis, Labelled
from mibci.results.rendering.table import COLOURS, one_line

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_MARKERS = "os^Dv<>PX"
_MOST_NAMED_TICKS, _MOST_NUMBERED_TICKS, _MOST_WRITTEN_CELLS = 64, 12, 64


def look(series: int) -> dict[str, Any]:
    return {"color": COLOURS[series % len(COLOURS)], "marker": _MARKERS[series % len(_MARKERS)]}


def short(text: str, width: int = 24, lines: int = 2) -> str:
    return textwrap.fill(one_line(text), width, max_lines=lines, placeholder="…")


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

"""The report's plots, as SVG."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from itertools import islice
from typing import ParamSpec

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mibci.report.curves import Sweep
from mibci.report.tables import Comparison
from mibci.results.statistics import format_p
from mibci.results.table import COLOURS, one_line

Arguments = ParamSpec("Arguments")
Curve = list[dict[str, float]]
_BLUE, _ORANGE, _RED, _GREY = COLOURS[0], COLOURS[1], COLOURS[5], "#8a939b"
_STYLE = {
    "font.size": 9,
    "font.family": "sans-serif",
    "text.parse_math": False,  # a $ in a user's name is a $
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _GREY,
    "axes.titlesize": 9,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "svg.fonttype": "none",
    "svg.hashsalt": "mibci",
}
_MOST_NAMED_SUBJECTS, _MOST_THIN_LINES, _MOST_POINTS, _MOST_LINES = 20, 12, 200, 35
_SIDES = {"train": ("training", _BLUE, "-"), "validation": ("validation", _ORANGE, "-")}
_SIDES["test"] = ("test (!)", _RED, "--")


@contextmanager
def house_style(changes: dict[str, object]) -> Iterator[None]:
    """Whatever the user's own matplotlib settings are."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE | changes)  # type: ignore[arg-type]
        warnings.simplefilter("ignore")  # of glyphs that the browser, not matplotlib, has to find
        yield


def _as_svg(draw: Callable[Arguments, Figure]) -> Callable[Arguments, bytes]:
    @wraps(draw)
    def drawn(*arguments: Arguments.args, **options: Arguments.kwargs) -> bytes:
        with house_style({}):
            svg = io.BytesIO()
            draw(*arguments, **options).savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
            return svg.getvalue()

    return drawn


def _wrapped(text: str, width: int = 36) -> str:
    return textwrap.fill(one_line(text), width, max_lines=3, placeholder="…")


def _figure(width: float, height: float, simulated: bool, title: str = "") -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    if heading := "\n".join(filter(None, [_wrapped(title, int(11 * width)), "SIMULATED data" * simulated])):
        figure.suptitle(heading, fontsize=9, fontweight="bold")
    return figure


@_as_svg
def paired_plot(comparison: Comparison) -> Figure:
    """A point per subject. Above the diagonal, the model's value is higher than the reference's."""
    figure = _figure(3.3, 3.4, comparison.entry.marks.simulated)
    axes, metric = figure.subplots(), comparison.metric
    ours, theirs = metric.scale * np.array(list(comparison.pairs.values())).T
    low, high = min(ours.min(), theirs.min()), max(ours.max(), theirs.max())
    margin = max(0.02 * metric.scale, 0.08 * (high - low))
    limits = (low - margin, high + margin)
    axes.plot(limits, limits, color=_GREY, linewidth=0.8, linestyle="--")
    side = metric.sign * np.sign((ours - theirs).round(9)).astype(int)
    axes.scatter(
        theirs, ours, s=26, c=np.array([_GREY, _BLUE, _RED])[side], alpha=0.85, linewidths=0, zorder=3
    )
    if len(ours) <= _MOST_NAMED_SUBJECTS:
        names: dict[tuple[float, float], list[str]] = {}
        for subject, x, y in zip(comparison.pairs, theirs.round(6), ours.round(6), strict=True):
            names.setdefault((x, y), []).append(one_line(subject)[:12])
        for point, subjects in names.items():
            name = axes.annotate(",".join(subjects), point, (4, 3), textcoords="offset points", fontsize=7)
            name.set_in_layout(False)
    axes.set(xlim=limits, ylim=limits, xlabel=_wrapped(comparison.reference.marked()))
    axes.set_ylabel(_wrapped(comparison.entry.marked()))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    p = comparison.tests["wilcoxon"].p_holm
    verdict = f"better in {np.sum(side > 0)}, worse in {np.sum(side < 0)} of {len(side)}"
    axes.set_title(verdict + ("" if p is None else f"\nWilcoxon, Holm p: {format_p(p)}"))
    return figure


@_as_svg
def learning_curves(title: str, curves: Sequence[Curve], simulated: bool) -> Figure:
    figure = _figure(5.1, 2.6, simulated, title)
    for axes, measure, scale in zip(figure.subplots(1, 2), ("loss", "accuracy"), (1, 100), strict=True):
        for side, (name, colour, dashes) in _SIDES.items():
            column = f"{side}_{measure}"
            series = [
                scale * np.array([row.get(column, np.nan) for row in curve])
                for curve in curves
                if any(column in row for row in curve)
            ]
            if series:
                _bundle(axes, series, name, colour, dashes)
        axes.set(xlabel="epoch", ylabel="loss" if measure == "loss" else "accuracy %")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _bundle(axes: Axes, series: list[np.ndarray], name: str, colour: str, dashes: str) -> None:
    """The mean stops with the shortest unit: beyond that it would be of the survivors alone."""

    def draw(values: np.ndarray, **style: object) -> None:
        at = np.unique(np.linspace(0, len(values) - 1, _MOST_POINTS).round().astype(int))
        marker = "o" if np.isfinite(values).sum() == 1 else ""
        axes.plot(at + 1, values[at], color=colour, linestyle=dashes, marker=marker, markersize=3, **style)  # type: ignore[arg-type]

    if len(series) > 1:
        for values in series[:: -(-len(series) // _MOST_THIN_LINES)]:
            draw(values, linewidth=0.6, alpha=0.3)
    shortest = min(map(len, series))
    draw(np.mean([values[:shortest] for values in series], axis=0), linewidth=1.8, label=name, zorder=3)


@_as_svg
def sweep_curve(sweep: Sweep) -> Figure:
    lines = dict(islice(sweep.lines.items(), _MOST_LINES))
    title = f"The first {len(lines)} of {len(sweep.lines)} lines" * (len(lines) < len(sweep.lines))
    figure = _figure(5.1, 3.0 + 0.17 * len(lines), any(e.marks.simulated for e in sweep.entries), title)
    axes, handles = figure.subplots(), []
    scale, top = sweep.metric.scale, 1 if sweep.metric.unit == "%" else np.inf
    for at, points in enumerate(lines.values()):
        x, mean, sd = np.array(points).T
        colour, marker = COLOURS[at % len(COLOURS)], "os^Dv"[at // len(COLOURS) % 5]
        axes.fill_between(
            x, scale * (mean - sd), scale * np.minimum(top, mean + sd), color=colour, alpha=0.12, lw=0
        )
        handles += axes.plot(x, scale * mean, color=colour, marker=marker, markersize=4)
    values = sorted({point[0] for points in lines.values() for point in points})
    if values[0] > 0 and values[-1] / values[0] >= 30:
        axes.set_xscale("log")
    axes.minorticks_off()
    ticks = values if len(values) <= 10 else [t for t in axes.get_xticks() if values[0] <= t <= values[-1]]
    axes.set_xticks(ticks, [f"{value:g}" for value in ticks])
    axes.set(xlabel=one_line(sweep.key), ylabel=sweep.metric.heading)
    figure.legend(handles, [_wrapped(name, 80) for name in lines], loc="outside lower center")
    return figure

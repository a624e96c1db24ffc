"""A table as a picture. Measured values are solid; published ones are hollow diamonds."""

import io
import textwrap
from collections.abc import Sequence
from math import ceil, nan
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mibci.papers import rule
from mibci.papers.filling import Entry, FilledTable
from mibci.papers.layout import column_name, title_of
from mibci.papers.schema import JUDGED
from mibci.papers.verdicts import Claim

_HOLLOW: dict[str, Any] = {"marker": "D", "markerfacecolor": "none", "linestyle": "none", "markersize": 8}
_GREY, _BAND = "#6b6b6b", "#e2e2e2"
_COLOURS = {  # after Okabe and Ito; the verdict is written out too
    rule.REPRODUCED: "#007a59",
    rule.ABOVE: "#0072b2",
    rule.INCONCLUSIVE: "#a87400",
    rule.LOWER: "#8f4f9f",
    rule.NOT_REPRODUCED: "#c23b00",
}
_PUBLISHED: dict[str, Any] = {"marker": "D", "markerfacecolor": "white", "color": "black", "linestyle": ""}
_STYLE: dict[Any, Any] = {"text.parse_math": False, "font.size": 9} | {
    f"axes.spines.{side}": False for side in ("top", "right", "left")
}


def images(filled: FilledTable, claims: Sequence[Claim]) -> dict[str, bytes]:
    """By ending: the table's own plot, or else its comparison with the paper."""
    own = filled.table.plot and any(outcome.units for outcome in filled.outcomes.values())
    figure, found = _plot(filled) if own else _comparison(filled, claims), {}
    for ending, metadata in (("png", None), ("svg", {"Date": None})):
        with rc_context(
            {"svg.hashsalt": "mibci"}
        ):  # the same table gives the same bytes, for version control
            figure.savefig(image := io.BytesIO(), format=ending, dpi=200, metadata=metadata)
        found[ending] = image.getvalue()
    return found


def _plot(filled: FilledTable) -> Figure:
    with rc_context({"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}):
        figure = Figure(layout="constrained")
        {"lines": _lines, "bars": _bars, "cost": _cost}[filled.table.plot or "bars"](figure, filled)
        figure.suptitle(textwrap.fill(title_of(filled), int(11 * figure.get_figwidth())), fontsize=10)
        handles = {
            str(handle.get_label()): handle
            for axes in figure.axes
            for handle in axes.get_legend_handles_labels()[0]
        }
        drawn = (line for axes in figure.axes for line in axes.lines if line.get_marker() == "D")
        if any(np.isfinite(line.get_xydata()).all(axis=1).any() for line in drawn):
            handles["published"] = Line2D([], [], color="black", **_HOLLOW)
        if handles:
            figure.legend(
                handles.values(), handles, loc="outside lower center", ncols=2, frameon=False, fontsize=8
            )
    return figure


def _known(value: float | None) -> float:
    return nan if value is None else value


def _published(filled: FilledTable, entry: Entry) -> float:
    """Not drawn where it is for other data."""
    outcome = filled.outcomes.get((entry.row, entry.column))
    return _known(entry.published) if outcome is None or outcome.comparable else nan


def _entries(filled: FilledTable, rows: Sequence[str], column: str, score: str) -> list[Entry]:
    return [filled.entries[row, column, score, None] for row in rows]


def _mark_published(
    axes: Axes, filled: FilledTable, x: Sequence[float], entries: list[Entry], colour: str
) -> None:
    axes.plot(x, [_published(filled, entry) for entry in entries], color=colour, **_HOLLOW)


def _lines(figure: Figure, filled: FilledTable) -> None:
    """Rows named 'm = 16' make a panel m, with a line for each column of the table."""
    sweeps: dict[str, list[str]] = {}
    for row in filled.selection.rows:
        sweeps.setdefault(row.rpartition(" = ")[0], []).append(row)
    scores = [filled.table.rates[0], *filled.table.costs]
    figure.set_size_inches(max(8.5, 5 * len(sweeps)), 2 + 2.8 * len(scores))
    grid = figure.subplots(len(scores), len(sweeps), squeeze=False, sharey="row")
    for panels, score in zip(grid, scores, strict=True):
        panels[0].set_ylabel(filled.table.heading(score))
        for axes, (name, rows) in zip(panels, sweeps.items(), strict=True):
            for number, column in enumerate(filled.selection.columns):
                entries, x = _entries(filled, rows, column, score), range(len(rows))
                label = column_name(filled, column) or "measured"
                axes.plot(x, [_known(e.measured) for e in entries], "o-", color=f"C{number}", label=label)
                _mark_published(axes, filled, x, entries, f"C{number}")
            axes.set_xticks(range(len(rows)), [row.rpartition(" = ")[2] for row in rows])
            axes.set_xlabel(name)


def _bars(figure: Figure, filled: FilledTable) -> None:
    rows, columns, score = filled.selection.rows, filled.selection.columns, filled.table.rates[0]
    figure.set_size_inches(max(7, 1.7 * len(columns)), 5)
    axes, width = figure.subplots(), 0.8 / len(rows)
    for number, row in enumerate(rows):
        entries = [filled.entries[row, column, score, None] for column in columns]
        x = [at - 0.4 + width * (number + 0.5) for at in range(len(columns))]
        errors = [_known(entry.measured_sd) for entry in entries]
        axes.bar(
            x, [_known(entry.measured) for entry in entries], width, yerr=errors, label=row, ecolor="grey"
        )
        _mark_published(axes, filled, x, entries, "black")
    names = (textwrap.fill(column_name(filled, column).replace(" / ", ", "), 20) for column in columns)
    axes.set_xticks(range(len(columns)), list(names), fontsize=9)
    axes.set_xlim(-0.5, len(columns) - 0.5)
    axes.set_ylabel(f"{filled.table.heading(score)}, ± SD over {filled.table.spread}")


def _cost(figure: Figure, filled: FilledTable) -> None:
    """Score against arithmetic, with a circle's area for the number of parameters."""
    rows, columns, score = filled.selection.rows, filled.selection.columns, filled.table.rates[0]
    figure.set_size_inches(1.5 + 6 * len(columns), 5.5)
    for axes, column in zip(figure.subplots(1, len(columns), squeeze=False)[0], columns, strict=True):
        x, y, sizes = (_entries(filled, rows, column, name) for name in ("mflops", score, "parameters"))
        largest = max(entry.measured or 1 for entry in sizes)
        for number, (cost, rate, size) in enumerate(zip(x, y, sizes, strict=True)):
            if cost.measured and size.measured and rate.measured is not None:
                point = (cost.measured, rate.measured)
                axes.scatter(*point, s=1500 * size.measured / largest, color=f"C{number}", alpha=0.5)
                axes.plot(*point, ".", color=f"C{number}")
                label = f"{rate.row} ({size.measured / 1000:.1f} K)"
                axes.annotate(
                    label, point, xytext=(0, 6), textcoords="offset points", ha="center", fontsize=8
                )
                axes.set_xscale("log")
        _mark_published(axes, filled, [_published(filled, entry) for entry in x], y, "black")
        axes.margins(0.2)
        axes.set(title=column_name(filled, column), ylabel=filled.table.heading(score))
        axes.set_xlabel(f"{filled.table.heading('mflops')}; a circle's area is the number of parameters")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")


def _comparison(filled: FilledTable, claims: Sequence[Claim]) -> Figure:
    """Each row's first score beside the published one, with the verdict. A panel for each column."""
    rows, columns, score = filled.selection.rows, filled.selection.columns, filled.table.rates[0]
    judged = {(c.row, c.column): c for c in claims if c.kind == "value" and c.score == score}
    across = 1 if len(columns) <= 3 else 2
    down = ceil(len(columns) / across)
    with rc_context(_STYLE):
        figure = Figure(figsize=(8.5 * across, 0.9 + down * (0.8 + 0.3 * len(rows))), layout="constrained")
        for at, column in enumerate(columns, 1):
            axes = figure.add_subplot(down, across, at)
            for y, row in enumerate(rows):
                _draw_row(axes, filled, y, (row, column, score), judged.get((row, column)))
            axes.set_yticks(range(len(rows)), rows)
            axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=filled.table.heading(score))
            axes.set_title(column_name(filled, column), fontsize=9, loc="left")
            axes.tick_params(axis="y", length=0)
            axes.grid(axis="y", color="#f0f0f0")
            axes.set_axisbelow(True)
            axes.use_sticky_edges = False
            for text, offset in (("measured", 50), ("published", 100)):
                _beside(axes, text, -0.9, offset, ha="right", color=_GREY)
        figure.suptitle(textwrap.fill(title_of(filled), 90 * across), fontsize=10)
        handles = {
            f"measured, with its {rule.EQUIVALENCE:.0%} interval": Line2D([], [], marker="o", color=_GREY),
            "published": Line2D([], [], **_PUBLISHED),
            f"up to {rule.MARGIN:g} points below it": Patch(color=_BAND),
        }
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _beside(axes: Axes, text: str, y: float, offset: float, **style: Any) -> None:
    place = axes.get_yaxis_transform()
    axes.annotate(
        text, (1, y), (offset, 0), place, "offset points", annotation_clip=False, va="center", **style
    )


def _draw_row(
    axes: Axes, filled: FilledTable, y: int, place: tuple[str, str, str], claim: Claim | None
) -> None:
    entry, outcome = filled.entries[*place, None], filled.outcomes.get(place[:2])
    scale = filled.table.scale(entry.score)
    digits, colour = filled.table.digits(entry.score), _COLOURS.get(claim.verdict if claim else "", _GREY)
    if entry.published is not None and (outcome is None or outcome.comparable):
        margin = rule.MARGIN * scale / 100
        if entry.measured is not None and entry.score in JUDGED:
            axes.barh(y, margin, 0.6, entry.published - margin, color=_BAND)
        axes.plot(entry.published, y, alpha=0.45 if entry.measured is None else 1, **_PUBLISHED)
        _beside(axes, f"{entry.published:.{digits}f}", y, 100, ha="right", color=_GREY)
    if entry.measured is not None:
        axes.plot(entry.measured, y, "o", color=colour, zorder=3)
        _beside(axes, f"{entry.measured:.{digits}f}", y, 50, ha="right")
    if claim and claim.published is not None and claim.interval_low is not None:
        ends = [claim.published + (end or 0) for end in (claim.interval_low, claim.interval_high)]
        axes.plot(ends, [y, y], color=colour, linewidth=1.5)
    if outcome is None or outcome.not_yet_run:
        _beside(axes, "not yet run" if outcome else "cannot be run", y, 112, color=_GREY, style="italic")
        return
    verdict = "" if claim is None else claim.reason if claim.verdict == rule.NO_VERDICT else claim.verdict
    seeds = f"{len(outcome.seeds)} seed" + "s" * (len(outcome.seeds) > 1)
    _beside(axes, f"{verdict} ({seeds})".strip(), y, 112, color=colour)

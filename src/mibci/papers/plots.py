"""The plot of a sweep. Measured values are solid; published ones are hollow diamonds."""

import textwrap
from collections.abc import Sequence
from math import nan

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mibci.papers import remarks
from mibci.papers.filling import Entry, FilledTable
from mibci.papers.layout import title_of

_PUBLISHED = {"marker": "D", "markerfacecolor": "none", "linestyle": "none", "markersize": 8}


def draw(filled: FilledTable) -> Figure:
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
            handles["published"] = Line2D([], [], color="black", **_PUBLISHED)  # type: ignore[arg-type]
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
    axes.plot(x, [_published(filled, entry) for entry in entries], color=colour, **_PUBLISHED)  # type: ignore[arg-type]


def _lines(figure: Figure, filled: FilledTable) -> None:
    """Rows named 'm = 16' make a panel m, with a line for each column of the table."""
    sweeps: dict[str, list[str]] = {}
    for row in filled.selection.rows:
        sweeps.setdefault(row.rpartition(" = ")[0], []).append(row)
    scores = [filled.table.rates[0], *filled.table.costs]
    figure.set_size_inches(max(8.5, 5 * len(sweeps)), 2 + 2.8 * len(scores))
    grid = figure.subplots(len(scores), len(sweeps), squeeze=False, sharey="row")
    for panels, score in zip(grid, scores, strict=True):
        panels[0].set_ylabel(remarks.heading(filled, score))
        for axes, (name, rows) in zip(panels, sweeps.items(), strict=True):
            for number, column in enumerate(filled.selection.columns):
                entries, x = _entries(filled, rows, column, score), range(len(rows))
                label = remarks.column_name(filled, column) or "measured"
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
    names = (
        textwrap.fill(remarks.column_name(filled, column).replace(" / ", ", "), 20) for column in columns
    )
    axes.set_xticks(range(len(columns)), list(names), fontsize=9)
    axes.set_xlim(-0.5, len(columns) - 0.5)
    axes.set_ylabel(f"{remarks.heading(filled, score)}, ± SD over {filled.table.spread}")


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
        axes.set(title=remarks.column_name(filled, column), ylabel=remarks.heading(filled, score))
        axes.set_xlabel(f"{remarks.heading(filled, 'mflops')}; a circle's area is the number of parameters")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")

"""A table as a picture: each row's measured score beside the published one, with the verdict."""

import textwrap
from collections.abc import Sequence
from math import ceil
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mibci.papers import judging, remarks
from mibci.papers.claims import Claim
from mibci.papers.filling import FilledTable
from mibci.papers.layout import title_of

_GREY, _BAND = "#6b6b6b", "#e2e2e2"
_COLOURS = {  # after Okabe and Ito; the verdict is written out too
    judging.REPRODUCED: "#007a59",
    judging.ABOVE: "#0072b2",
    judging.INCONCLUSIVE: "#a87400",
    judging.NOT_REPRODUCED: "#c23b00",
}
_PUBLISHED: dict[str, Any] = {"marker": "D", "markerfacecolor": "white", "color": "black", "linestyle": ""}
_STYLE: dict[Any, Any] = {"text.parse_math": False, "font.size": 9} | {
    f"axes.spines.{side}": False for side in ("top", "right", "left")
}


def draw_comparison(filled: FilledTable, claims: Sequence[Claim]) -> Figure:
    """A panel for each column, of the table's first score."""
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
            axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=remarks.heading(filled, score))
            axes.set_title(remarks.column_name(filled, column), fontsize=9, loc="left")
            axes.tick_params(axis="y", length=0)
            axes.grid(axis="y", color="#f0f0f0")
            axes.set_axisbelow(True)
            axes.use_sticky_edges = False
            for text, offset in (("measured", 50), ("published", 100)):
                _beside(axes, text, -0.9, offset, ha="right", color=_GREY)
        figure.suptitle(textwrap.fill(title_of(filled), 90 * across), fontsize=10)
        handles = {
            "measured, with the difference's 95% interval": Line2D([], [], marker="o", color=_GREY),
            "published": Line2D([], [], **_PUBLISHED),
            f"up to {judging.MARGIN:g} points below it": Patch(color=_BAND),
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
    scale = filled.scale(entry.score)
    digits, colour = 2 if scale == 100 else 4, _COLOURS.get(claim.verdict if claim else "", _GREY)
    if entry.published is not None and (outcome is None or outcome.comparable):
        margin = judging.MARGIN * scale / 100
        if entry.measured is not None:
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
    verdict = "" if claim is None else claim.reason if claim.verdict == judging.NO_VERDICT else claim.verdict
    seeds = f"{len(outcome.seeds)} seed" + "s" * (len(outcome.seeds) > 1)
    _beside(axes, f"{verdict} ({seeds})".strip(), y, 112, color=colour)

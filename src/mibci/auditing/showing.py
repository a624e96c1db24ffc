"""Findings as tables, as text for a terminal and as a figure."""

import io
import textwrap
import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mibci.auditing.permutation import fires
from mibci.plain_text import Row
from mibci.results.marks import LEAKY_NOTE, SIMULATED_NOTE, Marks
from mibci.results.table import Cell, Column, Table, one_line, to_text
from mibci.store.audits import AS_GIVEN, Findings

# By variant of the model: how it was trained, as the findings say it.
TRAINED = {
    AS_GIVEN: "as given",
    "rhythms_only": "on the rhythms only",
    "without_cue": "without the cue's first half second",
    "without_eog": "with the EOG regressed out",
}
_WIDTH = 110

# After Okabe and Ito, so that colour-blind readers can tell them apart.
_FOUND, _RHYTHMS, _MODEL, _QUIET = "#D55E00", "#009E73", "#0072B2", "#7a838b"
_KINDS = {"suspect, above chance": _FOUND, "rhythms, above chance": _RHYTHMS, "not significant": _QUIET}
_STYLE = {"font.size": 9, "text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}


def tables(findings: Findings) -> list[Table]:
    return [_probes(findings), *([_retraining(findings)] if findings.retraining[1:] else [])]


def conclusions(findings: Findings) -> list[str]:
    return findings.sentences + [LEAKY_NOTE] * findings.leaky + [SIMULATED_NOTE] * findings.simulated


def as_text(findings: Findings) -> str:
    said = (textwrap.fill(one_line(text), _WIDTH, subsequent_indent="  ") for text in conclusions(findings))
    return "\n\n".join(
        [f"Audit of {one_line(findings.title)}", *map(to_text, tables(findings)), "\n".join(said)]
    )


def marks(row: Row) -> dict[str, str]:
    """Each use that a retrained model made of unlabelled test trials: its mark, and what that means."""
    own = Marks(alignment=row.get("alignment") or "none", adaptation=row.get("adaptation") or "none")
    uses = (("†", "Alignment is", own.aligned), ("§", "The model's", own.adapted))
    return {mark: f"{lead} {how}." for mark, lead, how in uses if how}


def trained(row: Row) -> str:
    return " ".join([TRAINED[row["variant"]], *marks(row)])


def _probes(findings: Findings) -> Table:
    headings = ("Accuracy", "95% interval", "Chance", "p", "Holm's p")
    rows: list[list[Cell | str]] = [
        [
            row["probe"],
            _points(row["accuracy"]),
            _between(row["low"], row["high"]),
            _points(row["chance"]),
            _p(row["p"]),
            Cell(_p(row["p_holm"]), stars=fires(row)),
            row["sees"] or f"not run: {row['note']}",
        ]
        for row in findings.rows("probes")
    ]
    notes = [*(f"{row[0]}: {row.pop()}." for row in rows), *findings.notes]
    columns = [Column("Probe", left=True), *map(Column, headings)]
    return Table("What the class can be read from (%)", columns, rows, notes, [len(rows) - 1])


def _retraining(findings: Findings) -> Table:
    variants = findings.rows("retraining")
    rows = [
        [
            trained(row),
            _points(row["accuracy"]),
            _between(row["low"], row["high"]),
            _points(row["difference"], "+"),
            _between(row["difference_low"], row["difference_high"], "+"),
            _p(row["p"]),
        ]
        for row in variants
    ]
    notes = [f"Trained {TRAINED[row['variant']]}: {row['overrides']}" for row in variants if row["overrides"]]
    notes += dict.fromkeys(f"{mark} {meaning}" for row in variants for mark, meaning in marks(row).items())
    headings = ("Accuracy", "95% interval", "Change", "95% interval", "p (paired t)")
    columns = [Column("Trained", left=True), *map(Column, headings)]
    return Table("What is left of the model's score (%)", columns, rows, notes)


def _points(share: float | None, sign: str = "") -> str:
    return "-" if share is None else f"{100 * share:{sign}z.1f}"


def _between(low: float | None, high: float | None, sign: str = "") -> str:
    return "-" if low is None else f"{_points(low, sign)} to {_points(high, sign)}"


def _p(p: float | None) -> str:
    return "-" if p is None else "<0.001" if p < 0.001 else f"{p:.3f}"


def draw(findings: Findings) -> bytes:
    """A PNG file."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of glyphs that no installed font has
        _figure(findings).savefig(file := io.BytesIO(), format="png", dpi=150)
    return file.getvalue()


def _figure(findings: Findings) -> Figure:
    names = [row["probe"] for row in findings.probes]
    names += [f"model {trained(row)}" for row in findings.retraining]
    figure = Figure(figsize=(8, 1.7 + 0.36 * len(names)), layout="constrained")
    axes = figure.subplots()
    for y, row in enumerate(findings.probes):
        colour = _QUIET if not fires(row) else _RHYTHMS if row["probe"] == "rhythms" else _FOUND
        subjects = [own["accuracy"] for own in findings.subjects if own["probe"] == row["probe"]]
        _row(axes, y, row, subjects, colour)
    for y, row in enumerate(findings.retraining, len(findings.probes)):
        _row(axes, y, row, list(row.get("by_subject", {}).values()), _MODEL)
    if findings.retraining:
        axes.axhline(len(findings.probes) - 0.5, color="#c9cfd5", linewidth=0.8)
    axes.set_yticks(range(len(names)), names)
    axes.tick_params(axis="y", length=0)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlim=(max(-1, axes.get_xlim()[0]), 101))
    used = " ".join(dict.fromkeys(mark for row in findings.retraining for mark in marks(row)))
    axes.set_xlabel(
        "accuracy (%), with its 95% interval" + f"; {used} uses UNLABELLED TEST TRIALS" * bool(used)
    )
    title = textwrap.shorten(one_line(findings.title), 90, placeholder="…")
    flags = "\nLEAKY split" * findings.leaky + "\nSIMULATED data" * findings.simulated
    figure.suptitle(f"Audit of {title}{flags}", fontweight="bold", fontsize=10)
    handles = {name: Line2D([], [], marker="o", color=colour) for name, colour in _KINDS.items()}
    handles["a subject"] = Line2D([], [], marker=".", color=_QUIET, alpha=0.4, linestyle="")
    handles["chance"] = Line2D([], [], marker="|", markersize=12, color="black", linestyle="")
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=5, frameon=False, fontsize=8)
    return figure


def _row(axes: Axes, y: int, row: Row, subjects: Sequence[float], colour: str) -> None:
    beside = axes.get_yaxis_transform()
    if "accuracy" not in row:
        axes.text(0.01, y, "no value", transform=beside, va="center", color=_QUIET, style="italic")
        return
    heights = y + np.linspace(-0.28, 0.28, len(subjects) + 2)[1:-1]
    axes.plot(
        100 * np.array(subjects), heights, ".", color=colour, alpha=0.4, markeredgewidth=0, markersize=8
    )
    axes.plot([100 * row["low"], 100 * row["high"]], [y, y], color=colour, linewidth=2)
    axes.plot(100 * row["accuracy"], y, "o", color=colour, markersize=8, markeredgecolor="white")
    if "chance" in row:
        axes.plot(100 * row["chance"], y, "|", color="black", markersize=16)
    axes.text(1.01, y, f"{100 * row['accuracy']:.1f}", transform=beside, va="center", color=colour)

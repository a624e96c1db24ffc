"""The audit's one figure: each probe and each retrained model, with its subjects and its interval."""

import io
import textwrap
import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mibci.auditing.showing import marks, trained
from mibci.auditing.suspects import fires
from mibci.plain_text import Row
from mibci.results.rendering.table import one_line
from mibci.store.audits import Findings

# After Okabe and Ito, so that colour-blind readers can tell them apart.
_FOUND, _RHYTHMS, _MODEL, _QUIET = "#D55E00", "#009E73", "#0072B2", "#7a838b"
_KINDS = {"suspect, above chance": _FOUND, "rhythms, above chance": _RHYTHMS, "not significant": _QUIET}
_STYLE = {"font.size": 9, "text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}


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

"""The figure that opens a report: each subject's score, paired across rows, beside the paired differences."""

import io
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mibci.report.content import Section
from mibci.report.figures import house_style
from mibci.results.grouping import Entry
from mibci.results.naming import mark_notes
from mibci.results.statistics import CONFIDENCE, paired_test
from mibci.results.table import COLOURS, one_line

# What a page holds: the PDF's rows and axes, and the letters of its caption.
_MOST_INCHES, _AXIS_INCHES, _MOST_LETTERS = 6.4, 0.9, 700
_NAMESPACE = re.compile(r"(?<= )(model|preprocess|train)\.")
_INK, _GREY = "#1c2630", "#8a939b"


@dataclass(frozen=True)
class _Form:
    width: float  # in inches
    points: int  # of the letters
    font: str
    letters: int  # on one line of a row's name
    row: float  # inches from one to the next, at least

    @property
    def line(self) -> float:
        return 1.15 * self.points / 72


# The PDF is as wide as an IEEE column, in matplotlib's own likeness of Times.
_FORMS = {
    "pdf": _Form(252 / 72.27, 8, "STIXGeneral", 20, 0.24),
    "svg": _Form(9.5, 10, "sans-serif", 36, 0.42),
}


@dataclass(frozen=True)
class _Panel:
    section: Section
    entries: list[Entry]  # the references first


class Overview:
    def __init__(self, sections: Sequence[Section]) -> None:
        self._panels, room = list[_Panel](), _MOST_INCHES
        self._n_rows = sum(len(_rows(section)) for section in sections)
        for section in sections:
            rows, form = _rows(section), _FORMS["pdf"]
            step = _step([_name(entry, form) for entry in rows], form)
            if entries := rows[: max(0, int((room - _AXIS_INCHES) / step))]:
                self._panels.append(_Panel(section, entries))
                room -= step * len(entries) + _AXIS_INCHES
        self.entries = [entry for panel in self._panels for entry in panel.entries]

    @property
    def legend(self) -> str:
        text = (
            "Each dot is a subject, and lines join a subject's scores. Diamonds and bars are means over "
            f"subjects, with {CONFIDENCE:.0%} t intervals."
        )
        if any(panel.section.comparisons for panel in self._panels):
            text += (
                " Right: each subject's score minus that with the reference. Compare rows by these "
                "intervals, which are paired and uncorrected."
            )
        if len(self.entries) < self._n_rows:
            text += f" The first {len(self.entries)} of {self._n_rows} rows are drawn; the tables have all."
        return text

    @property
    def caption(self) -> str:
        """It stays true when the figure is copied alone."""
        notes = mark_notes(self.entries, joint=True)
        if sum(map(len, notes)) > _MOST_LETTERS:
            notes = ["The notes of the tables explain the marks."]
        return " ".join([self.legend, *notes])

    def image(self, kind: Literal["pdf", "svg"]) -> bytes:
        form = _FORMS[kind]
        style = {"font.family": form.font, "font.size": form.points, "pdf.fonttype": 42}  # no Type 3 fonts
        with house_style(style | {"axes.linewidth": 0.6, "xtick.major.size": 2, "xtick.major.pad": 2}):
            undated = {"CreationDate": None} if kind == "pdf" else {"Date": None, "Creator": None}
            self._figure(form).savefig(file := io.BytesIO(), format=kind, metadata=undated)
        return file.getvalue()

    def _figure(self, form: _Form) -> Figure:
        names = [[_name(entry, form) for entry in panel.entries] for panel in self._panels]
        titles = [_title(panel, form) for panel in self._panels]
        above, below = [form.line * (title.count("\n") + 1.6) for title in titles], 3.6 * form.line
        heights = [_step(own, form) * len(own) for own in names]
        total = top = sum(above) + sum(heights) + below * len(heights)
        figure = Figure(figsize=(form.width, total))
        longest = max(len(line) for own in names for name in own for line in name.splitlines())
        left = min(0.42, (longest + 2) * 0.6 * form.points / 72 / form.width)
        for panel, own, title, gap, height in zip(self._panels, names, titles, above, heights, strict=True):
            figure.text(0, (top - 0.02) / total, title, va="top", fontweight="bold")
            top -= gap + height
            share = 0.54 if panel.section.comparisons else 0.97
            scores = figure.add_axes((left, top / total, share * (1 - left), height / total))
            _draw_scores(scores, panel, own)
            if panel.section.comparisons:
                start = left + 0.6 * (1 - left)
                _draw_differences(figure.add_axes((start, top / total, 0.98 - start, height / total)), panel)
            top -= below
        return figure


def _rows(section: Section) -> list[Entry]:
    references = [comparison.reference for comparison in section.comparisons]
    rows = dict.fromkeys([*references, *section.condition.scored])
    return [entry for entry in rows if entry.scores.by_subject(section.condition.metric)]


def _step(names: Sequence[str], form: _Form) -> float:
    """From row to row, in inches."""
    lines = max((name.count("\n") + 1 for name in names), default=1)
    return max(form.row * (1.5 if len(names) < 4 else 1), form.line * (lines + 0.3))


def _name(entry: Entry, form: _Form) -> str:
    """The name may be cut short, and its marks never."""
    text = _settable(min(entry.label, entry.brief, key=len), form)
    name = textwrap.wrap(_NAMESPACE.sub("", text) if len(text) > form.letters else text, form.letters) or [""]
    if name[3:]:  # rows of one model differ at the end
        name = [name[0], f"…{name[-2]}", name[-1]]
    return "\n".join([*name[:-1], textwrap.fill(name[-1] + entry.marked(""), form.letters)])


def _title(panel: _Panel, form: _Form) -> str:
    condition = panel.section.condition
    label, letters = _settable(condition.label, form), int(form.width * 72 / form.points / 0.58)
    marks = condition.title.removeprefix(condition.label)
    return textwrap.fill(textwrap.shorten(label, 2 * letters, placeholder="…") + marks, letters)


def _settable(text: str, form: _Form) -> str:
    """A browser finds any letter. In the PDF, one that its font lacks is a code point, as in the LaTeX."""
    if form.font == "sans-serif":
        return one_line(text)
    font = font_manager.get_font(font_manager.findfont(form.font))
    return "".join(c if font.get_char_index(ord(c)) else f"[U+{ord(c):04X}]" for c in one_line(text))


def _draw_scores(axes: Axes, panel: _Panel, names: list[str]) -> None:
    metric, subjects = panel.section.condition.metric, panel.section.condition.subjects
    scores = [entry.scores.by_subject(metric) for entry in panel.entries]
    values = metric.scale * np.array([[own.get(subject, np.nan) for subject in subjects] for own in scores])
    places = np.arange(len(values))[:, None] + _offsets(len(subjects))
    axes.plot(values, places, color=_GREY, linewidth=0.5, alpha=min(0.6, 2 / np.sqrt(len(subjects))))
    for row, own in enumerate(scores):
        _dots(axes, values[row], row)
        mean = paired_test(own, dict.fromkeys(own, 0.0), "paired_t")
        _estimate(axes, row, mean.difference, mean.interval, metric.scale)
    _frame(axes, len(names), metric.heading + " (lower is better)" * (metric.sign < 0))
    axes.set_yticks(range(len(names)), names, linespacing=1)


def _draw_differences(axes: Axes, panel: _Panel) -> None:
    metric, comparisons = panel.section.condition.metric, {c.entry: c for c in panel.section.comparisons}
    axes.axvline(0, color=_GREY, linewidth=0.6, linestyle="--")
    several = len({comparison.reference for comparison in comparisons.values()}) > 1
    for row, entry in enumerate(panel.entries):
        if comparison := comparisons.get(entry):
            _dots(axes, metric.scale * np.array([a - b for a, b in comparison.pairs.values()]), row)
            test = comparison.tests["paired_t"]
            _estimate(axes, row, test.difference, test.interval, metric.scale)
        elif not row:
            box = {"color": "white", "pad": 1}
            style = {
                "ha": "center",
                "va": "center",
                "style": "italic",
                "transform": axes.get_yaxis_transform(),
            }
            axes.text(0.5, row, "reference", bbox=box, **style)  # type: ignore[arg-type]
    _frame(axes, len(panel.entries), "minus its own reference" if several else "difference")


def _offsets(count: int) -> np.ndarray:
    """Equal scores stay apart, and a subject has the same place in each row."""
    return 0.44 * ((np.arange(count) * 0.618 + 0.5) % 1 - 0.5)


def _dots(axes: Axes, values: np.ndarray, row: int) -> None:
    size = float(axes.xaxis.label.get_fontsize()) * (0.4 if len(values) <= 30 else 0.25)
    axes.plot(values, row + _offsets(len(values)), "o", color=COLOURS[0], alpha=0.65, markersize=size, mew=0)


def _estimate(
    axes: Axes, row: int, mean: float | None, interval: tuple[float, float] | None, scale: int
) -> None:
    points = float(axes.xaxis.label.get_fontsize())
    if interval:
        axes.plot(
            scale * np.array(interval), [row, row], "|-", color=_INK, linewidth=1.1, ms=points, zorder=3
        )
    if mean is not None:
        axes.plot(scale * mean, row, "D", color=COLOURS[1], mec=_INK, mew=0.6, ms=0.5 * points, zorder=4)


def _frame(axes: Axes, n_rows: int, label: str) -> None:
    axes.set(ylim=(n_rows - 0.5, -0.5), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    inches = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    letters = int(inches * 72 / float(axes.xaxis.label.get_fontsize()) / 0.42)
    axes.set_xlabel(textwrap.fill(label, letters, max_lines=2, placeholder="…"), labelpad=2, linespacing=1)
    axes.xaxis.set_major_locator(MaxNLocator(int(np.clip(3 * inches, 3, 7)), steps=[1, 2, 5, 10]))

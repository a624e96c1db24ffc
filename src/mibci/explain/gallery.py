"""Figures with the numbers behind them, and the folder under DIR/explain that they are written to.

It holds each figure as PNG, PDF and CSV, and figures.json, which lists them.
"""

import json
import re
import textwrap
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from mibci.atomic import write_json, written_aside
from mibci.plain_text import write_csv
from mibci.results.naming import subject_list
from mibci.results.table import one_line

INDEX = "figures.json"
_DOTS_PER_INCH = 200
_NARROWEST = 4.2  # inches, so that a title fits
_WIDE_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "Arial Unicode MS")


@dataclass(frozen=True)
class Axis:
    name: str
    labels: Sequence[str]


@dataclass(frozen=True)
class Labelled:
    """An array that can say what each of its values is. NaN stands for no value."""

    values: np.ndarray
    axes: Sequence[Axis]
    unit: str

    def rows(self) -> Iterator[dict[str, Any]]:
        names = [axis.name for axis in self.axes]
        columns = [f"{name} 2" if name in names[:at] else name for at, name in enumerate(names)]
        places = product(*(axis.labels for axis in self.axes))
        for place, value in zip(places, self.values.ravel().tolist(), strict=True):
            number = float(f"{value:.7g}") if np.isfinite(value) else None
            yield dict(zip(columns, place, strict=True)) | {"value": number, "unit": self.unit}

    def panels(self, inner: int) -> list[tuple[str, np.ndarray]]:
        """The slices over all but the last `inner` axes, each with its title."""
        places = product(*(axis.labels for axis in self.axes[:-inner]))
        slices = self.values.reshape(-1, *self.values.shape[-inner:])
        return [(", ".join(place), values) for place, values in zip(places, slices, strict=True)]


@dataclass(frozen=True)
class Picture:
    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]
    rows: Callable[[], Iterator[dict[str, Any]]]


def named_subjects(subjects: Collection[str]) -> str:
    return f"subject{'s' * (len(subjects) > 1)} {subject_list(subjects)}"


def class_means(values: np.ndarray, labels: np.ndarray, n_classes: int) -> np.ndarray:
    """(trials, ...) to (classes, ...), NaN for a class with no trial."""
    absent = np.full(values.shape[1:], np.nan)
    return np.stack([values[labels == k].mean(0) if k in labels else absent for k in range(n_classes)])


def known_mean(values: Any) -> np.ndarray:
    """Over the first axis, of the values that exist."""
    return np.ma.masked_invalid(np.asarray(values, dtype=float)).mean(axis=0).filled(np.nan)


def spread_evenly(labels: np.ndarray, most: int) -> np.ndarray:
    """The indices of about `most` trials at most, evenly spaced in time within each class."""
    if len(labels) <= most:
        return np.arange(len(labels))
    classes = [np.flatnonzero(labels == k) for k in np.unique(labels)]
    each = max(1, most // len(classes))
    kept = [rows[np.linspace(0, len(rows) - 1, min(each, len(rows))).astype(int)] for rows in classes]
    return np.sort(np.concatenate(kept))


def short(text: str, width: int = 24, lines: int = 2) -> str:
    return textwrap.fill(one_line(text), width, max_lines=lines, placeholder="…")


def slug(text: str) -> str:
    """Any text as part of a file's name."""
    return re.sub(r"[^A-Za-z0-9_]+", "-", text).strip("-")[:80] or "x"


@cache
def _style() -> dict[Any, Any]:
    installed = set(fontManager.get_font_names())
    return {
        "font.size": 9,
        "font.family": ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)],
        "text.parse_math": False,  # a $ in a user's name is a $
        "axes.titlesize": 9,
        "axes.linewidth": 0.6,
        "xtick.labelsize": 8,
        "ytick.labelsize": 8,
        "legend.frameon": False,
        "figure.constrained_layout.w_pad": 0.06,
        "figure.constrained_layout.h_pad": 0.06,
        "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    }


@dataclass
class Gallery:
    """The folder of one experiment, unit or data set.

    NAME.png, NAME.pdf: The figure at 200 dpi, and as vectors with TrueType fonts.
    NAME.csv: A column per axis, then `value` and `unit` (for t-SNE, `x` and `y`), `simulated`,
        `aligned_on_test`, `adapted_on_test` and `leaky`.
    figures.json: The folder's `title`, and each figure's `name`, `title` and `caption`.
    """

    folder: Path
    title: str
    simulated: bool
    aligned_on_test: bool = False
    adapted_on_test: bool = False
    leaky: bool = False
    data: dict[str, Any] = field(default_factory=dict)  # the data set's name and its subjects' fingerprints
    left_out: list[str] = field(default_factory=list)
    figures: list[dict[str, str]] = field(default_factory=list)

    @property
    def marks(self) -> list[str]:
        aligned = ["Aligned on UNLABELLED TEST TRIALS"] * self.aligned_on_test
        adapted = ["Answers adapted on UNLABELLED TEST TRIALS; weights as trained"] * self.adapted_on_test
        return ["SIMULATED data"] * self.simulated + ["LEAKY split"] * self.leaky + aligned + adapted

    def add(self, picture: Picture) -> None:
        name, taken = slug(picture.name), {figure["name"].lower() for figure in self.figures}
        while name.lower() in taken:
            name += "_"
        # The warnings are of glyphs that no installed font has.
        with style.context(["default", _style()]), warnings.catch_warnings(action="ignore"):
            self._draw(picture, name)
        rows = picture.rows()
        first, marks = next(rows), {"simulated": self.simulated, "aligned_on_test": self.aligned_on_test}
        marks |= {"adapted_on_test": self.adapted_on_test, "leaky": self.leaky}
        with (
            written_aside(self.folder / f"{name}.csv") as aside,
            aside.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
        ):
            write_csv(file, [*first, *marks], (row | marks for row in chain([first], rows)))
        caption = " ".join([picture.caption, *(f"{mark}." for mark in self.marks)])
        self.figures.append({"name": name, "title": picture.title, "caption": caption})

    def leave_out(self, what: str, why: object) -> None:
        if (note := f"Left out: {what}. {why}") not in self.left_out:
            self.left_out.append(note)

    def finish(self, keep_earlier: bool = False) -> None:
        """List the figures. Those of an earlier call that were not drawn again are deleted, unless kept."""
        drawn = {figure["name"] for figure in self.figures}
        earlier = [figure for figure in self._listed() if figure["name"] not in drawn]
        figures = [dict(figure) for figure in self.figures + earlier * keep_earlier]
        if self.figures:
            figures[0]["caption"] = " ".join([figures[0]["caption"], *self.left_out])
        if figures or earlier:
            title = self.title + " (SIMULATED data)" * self.simulated
            write_json(self.folder / INDEX, {"title": title, "figures": figures, **self.data})
        for figure in [] if keep_earlier else earlier:
            for kind in ("png", "pdf", "csv"):
                (self.folder / f"{figure['name']}.{kind}").unlink(missing_ok=True)

    def _listed(self) -> list[dict[str, str]]:
        try:
            figures = json.loads((self.folder / INDEX).read_bytes())["figures"]
            return [figure for figure in figures if re.fullmatch(r"[\w-]+", figure["name"])]
        except (OSError, ValueError, LookupError, TypeError):
            return []

    def _draw(self, picture: Picture, name: str) -> None:
        figure = picture.draw()
        figure.set_figwidth(max(figure.get_figwidth(), _NARROWEST))
        letters = int(10.5 * figure.get_figwidth())
        figure.suptitle(short(picture.title, letters), fontsize=10, fontweight="bold")
        footer = "\n".join(filter(None, [short(self.title, int(1.5 * letters)), ". ".join(self.marks)]))
        figure.supxlabel(footer, fontsize=7.5, color="#b03a00" if self.marks else "#555555")
        if engine := figure.get_layout_engine():  # once, rather than twice for each file
            engine.execute(figure)
            figure.set_layout_engine(None)  # "none" leaves a stand-in, for which each file is drawn twice
        for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            with written_aside(self.folder / f"{name}.{kind}") as aside:
                figure.savefig(aside, format=kind, dpi=_DOTS_PER_INCH, metadata=metadata)

"""One folder under DIR/explain: each figure as PNG, PDF and CSV, and figures.json, which lists them."""

import json
import re
import warnings
from dataclasses import dataclass, field
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.font_manager import fontManager

from mibci.atomic import write_json, written_aside
from mibci.explain.panels import short
from mibci.explain.picture import Picture
from mibci.plain_text import write_csv

INDEX = "figures.json"
_DOTS_PER_INCH = 200
_NARROWEST = 4.2  # inches, so that a title fits
_WIDE_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "Arial Unicode MS")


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
        with matplotlib.rc_context(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of glyphs that no installed font has
            matplotlib.rcdefaults()
            matplotlib.rcParams.update(_style())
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
            figure.set_layout_engine("none")
        for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            with written_aside(self.folder / f"{name}.{kind}") as aside:
                figure.savefig(aside, format=kind, dpi=_DOTS_PER_INCH, metadata=metadata)

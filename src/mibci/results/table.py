"""The one type of table, as terminal text and Markdown. Text is given plain, and escaped here."""

import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, takewhile

from mibci.metrics import ACCURACY, METRICS, Metric
from mibci.plain_text import Row, aligned

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
HEADINGS = {
    **{name: METRICS[name].heading for name in ("accuracy", "f1", "kappa")},
    "majority": "majority %",
    "window_accuracy": "per window %",
    "best_test_epoch_accuracy": "best test epoch % (!)",
    "best_test_epoch_window_accuracy": "same, per window % (!)",
}
_GAP = "  "  # between tabulate's columns
_LEAST_NOTE_WIDTH, _MOST_NOTE_WIDTH = 80, 110
# An underscore within a word, and a < before a number, mean nothing to Markdown.
_MARKDOWN_SPECIAL = re.compile(r"[\\`*\[\]|~$&#]|<(?![\d ])|(?<![^\W_])_|_(?![^\W_])")
_BLOCK_START = re.compile(r"^(\d+(?=[.)] )|(?=[-+>=]))(.)")


@dataclass(frozen=True)
class Cell:
    text: str = ""
    bold: bool = False
    stars: int = 0
    muted: bool = False  # not a result: grey in HTML, italic in LaTeX and Markdown


@dataclass(frozen=True)
class Column:
    heading: str
    group: str = ""  # neighbours with the same group share a heading above their own
    left: bool = False  # the leading flush-left columns name the rows


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell | str]]
    notes: Sequence[str] = ()
    rules: Sequence[int] = ()  # a line is drawn above each of these rows

    def __post_init__(self) -> None:
        if any(len(row) != len(self.columns) for row in self.rows):
            raise ValueError(f"Every row of '{self.title}' must have {len(self.columns)} cells.")

    @property
    def cells(self) -> list[list[Cell]]:
        return [[Cell(cell) if isinstance(cell, str) else cell for cell in row] for row in self.rows]

    @property
    def groups(self) -> list[tuple[str, range]]:
        """Each run of columns with its shared heading. Empty if there is no such heading."""
        if not any(column.group for column in self.columns):
            return []
        runs = groupby(range(len(self.columns)), lambda index: self.columns[index].group)
        return [(name, range(run[0], run[-1] + 1)) for name, run in ((n, list(r)) for n, r in runs)]

    @property
    def star_room(self) -> list[int]:
        """The most stars in each column, for which room is left so that the digits line up."""
        cells = self.cells
        return [max((row[at].stars for row in cells), default=0) for at in range(len(self.columns))]

    @property
    def n_names(self) -> int:
        return len(list(takewhile(lambda column: column.left, self.columns)))

    def only(self, columns: Sequence[int]) -> "Table":
        rows = [[row[at] for at in columns] for row in self.rows]
        return replace(self, columns=[self.columns[at] for at in columns], rows=rows)

    def without_empty(self) -> "Table":
        return self.only(
            [at for at, cells in enumerate(zip(*self.cells, strict=True)) if any(c.text for c in cells)]
        )

    def parts(self, fits: Callable[["Table"], bool]) -> list["Table"]:
        """Narrower tables that each name the rows. A group is parted only if it is too wide alone."""
        names, sets = range(self.n_names), [list[int]()]
        for _, run in self.groups or [("", range(len(self.columns)))]:
            group = [at for at in run if at not in names]
            for block in [group] if fits(self.only([*names, *group])) else [[at] for at in group]:
                if sets[-1] and not fits(self.only([*names, *sets[-1], *block])):
                    sets.append([])
                sets[-1] += block
        return [self.only([*names, *columns]) for columns in sets]


def heading(score: str | Metric) -> str:
    return HEADINGS[score] if isinstance(score, str) else score.heading


def number(value: float | None, score: str | Metric = "accuracy") -> str:
    """A score that is no metric is some kind of accuracy."""
    return (METRICS.get(score, ACCURACY) if isinstance(score, str) else score).text(value)


def spread(summary: Row, score: str | Metric = "accuracy") -> str:
    """From `Scores.summary`."""
    sd = summary.get(f"{score}_sd")
    return number(summary[str(score)], score) + ("" if sd is None else f" ± {number(sd, score)}")


def one_line(text: str) -> str:
    """Line breaks and control characters, which would break a row or drive a terminal, become spaces."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def to_text(table: Table) -> str:
    """Bold is not shown: the text is the same in a terminal, a pipe and a log."""
    room, left = table.star_room, [column.left for column in table.columns]
    rows = [
        [one_line(cell.text) + ("*" * cell.stars).ljust(n) for cell, n in zip(row, room, strict=True)]
        for row in [[Cell(column.heading) for column in table.columns], *table.cells]
    ]
    banners = _banners(table, rows)
    dashes, heading, *lines, _ = aligned(rows, left, "simple").split("\n")
    rule = ["-" * len(dashes)]
    body = [line for at, row in enumerate(lines) for line in rule * (at in table.rules) + [row]]
    width = min(max(len(dashes), _LEAST_NOTE_WIDTH), _MOST_NOTE_WIDTH)
    notes = [
        textwrap.fill(one_line(note), width, subsequent_indent="  ", break_on_hyphens=False)
        for note in table.notes
    ]
    title = [one_line(table.title), ""] if table.title else []
    whole = [*title, *banners, heading, *rule, *body, *[""] * bool(notes), *notes]
    return "\n".join(line.rstrip() for line in whole)


def _banners(table: Table, rows: list[list[str]]) -> list[str]:
    """The line of the groups' names, between dashes that show how far each reaches.

    tabulate has no spanning cells, so a heading in `rows` is padded where a name needs more room.
    """
    if not table.groups:
        return []
    from wcwidth import wcswidth

    widths = [max(map(wcswidth, column)) for column in zip(*rows, strict=True)]
    banners = []
    for name, run in ((one_line(name), run) for name, run in table.groups):
        spare = sum(widths[at] + len(_GAP) for at in run) - len(_GAP) - wcswidth(name)
        if spare < 0:
            heading = rows[0][run[0]]
            padding = " " * (widths[run[0]] - spare - wcswidth(heading))
            rows[0][run[0]] = heading + padding if table.columns[run[0]].left else padding + heading
        dashed = f"{'-' * (spare // 2 - 1)} {name} {'-' * (spare - spare // 2 - 1)}"
        banners.append(dashed if name and spare >= 4 else " " * spare + name)
    return [_GAP.join(banners)]


def to_markdown(table: Table) -> str:
    """GitHub's dialect. It has no spanning cells, so a group's heading is put before each column's."""
    headings = [_markdown(": ".join(filter(None, (c.group, c.heading)))) for c in table.columns]
    left = [column.left for column in table.columns]
    rows = [headings, [":--" if flush else "--:" for flush in left]]
    rows += [[_markdown_cell(cell) for cell in row] for row in table.cells]
    title = [f"**{_markdown(table.title)}**"] if table.title else []
    notes = [_BLOCK_START.sub(r"\1\\\2", _markdown(note)) for note in table.notes]
    return "\n\n".join([*title, aligned(rows, left, "orgtbl"), *notes]) + "\n"


def _markdown(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(lambda m: "&lt;" if m[0] == "<" else "\\" + m[0], one_line(text).strip())


def _markdown_cell(cell: Cell) -> str:
    text = _markdown(cell.text)
    emphasis = "*" * (2 * cell.bold + cell.muted) if text else ""
    return emphasis + text + emphasis + "\\*" * cell.stars

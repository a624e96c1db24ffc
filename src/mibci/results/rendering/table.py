"""A table that knows nothing of the form in which it will be shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby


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


def one_line(text: str) -> str:
    """Line breaks and control characters, which would break a row or drive a terminal, become spaces."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")

"""A text table with a row per sample or per channel, as columns of numbers or words."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from mibci.data.own.limits import MAX_CHANNELS, MAX_TEXT_BYTES, check_channels
from mibci.data.own.read.text import (
    Text,
    decimal_mark,
    find_separator,
    is_missing,
    parse_number,
    read_text,
    split_line,
)
from mibci.data.own.read.units import unit_named
from mibci.errors import UserError

_CHUNK = 1_000_000  # cells held as strings at a time
_MAX_TITLE_LINES = 200
_MOST_CODES = 20  # a column of words with more different numbers among them is a damaged channel
_FIRST_HEADING = re.compile(r"time|sample|epoch|trial|index", re.IGNORECASE)
_LISTED_HEADINGS = re.compile(r"\blabels: *([^,;]+)")  # in the title line of Emotiv's TestBench
_ALONG_TIME = re.compile(r"(s|t|x|v|sample|time|col|column|var)?[ _]?-?[\d.,]+ ?(m?s)?|units?", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    heading: str  # '' if there is none
    values: np.ndarray  # float64 with NaN for what is missing, or objects (str) if most cells are words
    words: dict[int, str]  # row -> cell, for the cells of a numeric column that are not numbers

    @property
    def numeric(self) -> bool:
        return self.values.dtype != object

    def cells(self) -> np.ndarray:
        """Objects that are equal where the cells are, with '' for what is missing."""
        cells = self.values.astype(object)
        if self.numeric:
            cells[np.isnan(self.values)] = ""
            cells[list(self.words)] = list(self.words.values())
        return cells


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    line_numbers: Sequence[int]  # of each row
    splices: list[int]  # rows before which the header is repeated
    preamble: str  # comments and title lines
    notes: tuple[str, ...]
    line: str = "line"  # what those numbers count in the file
    trial_length: int = 0  # if each trial was one line

    def require_numbers(self, column: Column, path: Path) -> None:
        for row, cell in column.words.items():
            raise UserError(
                f"{path.name}, {self.line} {self.line_numbers[row]}: '{cell[:40]}' is not a number"
                f"{f' (under {column.heading})' if column.heading else ''}. Mend the cell or leave it empty."
            )


@dataclass(frozen=True)
class _Layout:
    """What a typical row looks like."""

    decimal: str
    numeric: list[int]  # columns that hold a number in most rows
    filled: int  # cells that nearly every row has
    width: int

    @classmethod
    def of(cls, rows: list[list[str]], name: str) -> "_Layout":
        hits = Counter(i for row in rows for i, cell in enumerate(row) if parse_number(cell) is not None)
        numeric = sorted(i for i, count in hits.items() if count >= len(rows) / 2)
        if not numeric:
            raise UserError(
                f"{name} has no columns of numbers. A recording has a row per sample and a column "
                "per channel; if this file is none, narrow dataset.path, as in 'folder/*.edf'."
            )
        lengths = sorted(map(len, rows))
        decimal = decimal_mark(zip_longest(*rows, fillvalue=""))
        return cls(decimal, numeric, lengths[len(lengths) // 4], Counter(lengths[::-1]).most_common(1)[0][0])

    def count(self, row: Sequence[str]) -> tuple[int, int]:
        """How many numbers and how many words a row has in the numeric columns."""
        cells = [row[i] for i in self.numeric if i < len(row) and not is_missing(row[i])]
        numbers = sum(parse_number(cell) is not None for cell in cells)
        return numbers, len(cells) - numbers

    def is_heading(self, row: Sequence[str]) -> bool:
        numbers, words = self.count(row)
        numbered = [int(cell) for cell in row if cell.isdecimal() and len(cell) < 5]
        counts_columns = len(numbered) >= np.clip(len(row) - 2, 2, 16) and numbered[0] <= 1
        wordy = words > len(self.numeric) / 2 or (words > 1 and not numbers)
        # Channels may be headed by the numbers of their sockets.
        sockets = words and len(set(numbered)) == len(numbered) >= numbers and _FIRST_HEADING.match(row[0])
        return wordy or bool(sockets) or (counts_columns and set(np.diff(numbered)) == {1})

    def is_units(self, row: Sequence[str]) -> bool:
        """Whether the row below a header gives units, such as 's, uV, uV, -'."""
        return self.count(row)[0] == 0 and any(cell == "-" or unit_named(cell) for cell in row)

    def is_sparse(self, row: Sequence[str]) -> bool:
        """Whether a row is a title or a footer rather than a sample."""
        return self.count(row)[0] <= len(self.numeric) / 2


def _has_a_row_per_channel(rows: list[list[str]]) -> bool:
    """Rows that are named or long. Not if the header names channels, or an outer column holds classes."""
    edges = [Counter(row[i] for row in rows).values() for i in (0, 1, 2, 3, -2, -1)]
    if any(len(counts) > 1 and sum(n for n in counts if n > 1) > 0.85 * len(rows) for counts in edges):
        return False
    named = sum(row[0][:1].isalpha() for row in rows) > len(rows) / 2
    along = all(
        is_missing(c) or parse_number(c) is not None or _ALONG_TIME.fullmatch(c)
        for c in rows[0][1:50] + rows[0][-3:]
    )
    return along and len(rows[-1]) > max(32, len(rows) * (1 if named else 2))


def _upright(text: Text, separator: str) -> Text | None:
    """A table that has a row per channel, with a row per sample and tabs between its cells."""
    if len(text.lines) > 2 * MAX_CHANNELS:
        return None
    cells = {number: split_line(line, separator) for number, line in text.lines.items()}
    rows = [row for row in cells.values() if any(row[10:])]
    if not rows or not _has_a_row_per_channel(rows):
        return None
    if len(rows[0]) == len(rows[-1]) - 1:  # no cell above the names
        rows[0].insert(0, "")
    if separator == "," and len({len(row) for row in rows if all(row)}) > 1:
        raise UserError(
            f"The rows of {text.name} differ in length. With decimal commas, use semicolons or tabs."
        )
    titles = {
        0: "\n".join([*text.comments.values(), *(text.lines[n] for n in cells if not any(cells[n][10:]))])
    }
    columns = enumerate(zip_longest(*rows, fillvalue=""), 1)
    lines = {number: "\t".join(column) for number, column in columns if any(column)}
    return replace(
        text, lines=lines, comments=titles, notes=(*text.notes, "it is read with a row per channel")
    )


def _find_header(rows: Iterable[list[str]], layout: _Layout) -> tuple[list[str], int]:
    """The headings (none if the table has no header), and the index of the first row of data."""
    header: list[str] = []
    start = samples = 0
    for index, row in enumerate(rows):
        if header and index == start and layout.is_units(row):
            units = row + [""] * len(header)
            header = [
                f"{title} ({unit.strip('()[]')})" if unit.strip("-") else title
                for title, unit in zip(header, units, strict=False)
            ]
            start += 1
        elif layout.is_heading(row) and (layout.is_sparse(row) or not (header or samples)):
            header, start, samples = row, index + 1, 0
        elif layout.is_sparse(row):
            start += index == start and not header
        elif (samples := samples + 1) == 3:
            break
    return header, start


def _numbers(cells: Sequence[str], decimal: str, first_row: int, words: dict[int, str]) -> np.ndarray:
    joined = "\n".join(cells)
    if "_" not in joined and (decimal == "." or "." not in joined):
        try:
            return np.array(cells if decimal == "." else joined.replace(",", ".").split("\n"), dtype=float)
        except ValueError:
            pass
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if not is_missing(cell):
            if (number := parse_number(cell, decimal)) is None:
                words[first_row + row] = cell
            else:
                values[row] = number
    return values


def _column(heading: str, values: np.ndarray, words: dict[int, str]) -> Column:
    finite = values[np.isfinite(values)]
    if len(words) <= len(finite) or len(np.unique(finite)) > _MOST_CODES:
        return Column(heading, values, words)
    cells = [words.get(row, "" if v != v else str(v)) for row, v in enumerate(values.tolist())]
    return Column(heading, np.array(cells, object), {})


def read_table(path: Path) -> Table:
    text = read_text(path, MAX_TEXT_BYTES)
    separator, place = find_separator(list(text.lines.values())), "line"
    if upright := _upright(text, separator):
        text, separator, place = upright, "\t", "column"
    numbers, notes = list(text.lines), list(text.notes)

    def row_at(number: int) -> list[str]:
        return split_line(text.lines[number], separator)

    # Lines from all through the file, so that title lines are few among them.
    count = np.clip(20_000 // len(row_at(numbers[len(numbers) // 2])), 10, 200)
    layout = _Layout.of(list(map(row_at, numbers[:: max(1, len(numbers) // count)])), path.name)
    header, start = _find_header(map(row_at, numbers[:_MAX_TITLE_LINES]), layout)
    if (listed := _LISTED_HEADINGS.search(text.lines[numbers[0]])) and len(listed[1].split()) == layout.width:
        header, start = listed[1].split(), max(1, start)
    titles, numbers = [text.lines[number] for number in numbers[:start]], numbers[start:]
    if not numbers:
        raise UserError(f"{path.name} has a header but no rows of samples.")
    comments = [line for number, line in text.comments.items() if number < numbers[0]]
    row = split_line(comments[-1], separator) if comments else []
    if len(header) < layout.width == len(row) and layout.is_heading(row):  # NumPy writes it as a comment
        header = row
    if len(header) == layout.width - 1 > 0 and [row_at(number)[0] for number in numbers[:3]] == [
        "1",
        "2",
        "3",
    ]:
        header = ["index", *header]  # as R writes it
    for _ in range(min(5, len(numbers) - 1)):
        row = row_at(numbers[-1])
        titled = any(cell.lower().rstrip(":") in ("total", "sum", "mean", "average") for cell in row)
        if len(row) >= layout.filled and not layout.is_sparse(row) and not titled:
            break
        notes.append(f"{place} {numbers.pop()}, at the end, is not a whole sample and is left out")
    if not header:
        check_channels(path, layout.width)
    width = len(header) or max(len(row_at(number)) for number in numbers)

    parts: list[list[np.ndarray]] = [[] for _ in range(width)]
    words: list[dict[int, str]] = [{} for _ in range(width)]
    kept: list[int] = []
    splices, chunk = [], _CHUNK // width + 1
    for offset in range(0, len(numbers), chunk):
        rows, first_row = [], len(kept)
        for number in numbers[offset : offset + chunk]:
            if (row := row_at(number)) == header:
                splices.append(len(kept))
                continue
            if any(row[width:]) or len(row) < min(width, layout.filled):
                raise UserError(
                    f"{path.name}, line {number}: {len(row)} cells where the table has {width} columns. "
                    "Mend the line; with decimal commas, separate the cells by semicolons or tabs."
                )
            rows.append(row if len(row) == width else (row + [""] * width)[:width])
            kept.append(number)
        for i, cells in enumerate(zip(*rows, strict=True)):
            parts[i].append(_numbers(cells, layout.decimal, first_row, words[i]))
    columns = list(map(_column, header or [""] * width, map(np.concatenate, parts), words))
    return Table(columns, kept, splices, "\n".join(comments + titles), tuple(notes), place)

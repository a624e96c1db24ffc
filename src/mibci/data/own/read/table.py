"""A text table with a row per sample or per channel, as columns of numbers or words."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from operator import add
from pathlib import Path
from statistics import mode

import numpy as np

from mibci.data.own.limits import MAX_CHANNELS, MAX_TEXT_BYTES, check_channels
from mibci.data.own.read.text import (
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
ALONG_TIME = re.compile(r"(s|t|x|v|sample|time|col|column|var)?[ _]?-?[\d.,]+ ?(m?s)?|units?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    heading: str  # '' if there is none
    values: np.ndarray  # float64 with NaN for what is missing, or objects (str) if most cells are words
    words: dict[int, str]  # row -> cell, for the cells of a numeric column that are not numbers

    @property
    def numeric(self) -> bool:
        return self.values.dtype != object

    @property
    def holds_numbers(self) -> bool:
        return self.numeric and not np.isnan(self.values).all()

    @property
    def constant(self) -> bool:
        return self.numeric and not self.words and np.ptp(np.nan_to_num(self.values)) == 0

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

    def require_numbers(self, columns: list[Column], path: Path) -> None:
        for row, cell in (word for column in columns for word in column.words.items()):
            where = f"{path.name}, {self.line} {self.line_numbers[row]}"
            raise UserError(f"{where}: '{cell[:40]}' is not a number. Mend the cell or leave it empty.")


class _Layout:
    """What a typical one of these rows looks like."""

    def __init__(self, rows: list[list[str]]) -> None:
        hits = Counter(i for row in rows for i, cell in enumerate(row) if parse_number(cell) is not None)
        self.numeric = sorted(i for i, count in hits.items() if count >= len(rows) / 2)
        self.decimal = decimal_mark(zip_longest(*rows, fillvalue=""))
        self.width = mode(map(len, reversed(rows)))
        self.filled = sorted(map(len, rows))[len(rows) // 4]  # cells that nearly every row has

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

    def is_sparse(self, row: Sequence[str]) -> bool:
        """Whether a row is a title or a footer rather than a sample."""
        return self.count(row)[0] <= len(self.numeric) / 2


def _upright(rows: list[list[str]]) -> list[str]:
    """The columns, as lines with tabs, if each row is a channel: long, and without a class at either end."""
    named = sum(row[0][:1].isalpha() for row in rows) > len(rows) / 2
    if not rows or len(rows[-1]) <= max(32, len(rows) * (1 if named else 2)):
        return []
    for counts in (Counter(row[i] for row in rows).values() for i in (0, 1, 2, 3, -2, -1)):
        if len(counts) > 1 and sum(n for n in counts if n > 1) > 0.85 * len(rows):
            return []
    words = (cell for cell in rows[0][4:50] + rows[0][-3:] if parse_number(cell) is None)
    if not all(is_missing(word) or ALONG_TIME.fullmatch(word) for word in words):  # a header of channels
        return []
    top = [""] * (len(rows[0]) == len(rows[-1]) - 1) + rows[0]  # there may be no cell above the names
    return ["\t".join(column) for column in zip_longest(top, *rows[1:], fillvalue="")]


def _find_header(rows: Iterable[list[str]], layout: _Layout) -> tuple[list[str], int]:
    """The headings (none if the table has no header), and the index of the first row of data."""
    header: list[str] = []
    start = samples = 0
    for index, row in enumerate(rows):
        below_header = header and index == start
        if below_header and not layout.count(row)[0] and ("-" in row or any(map(unit_named, row))):
            units = [f" ({cell.strip('()[]')})" if cell.strip("-") else "" for cell in row]
            header, start = list(map(add, header, units + [""] * len(header))), start + 1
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
        with suppress(ValueError):
            return np.array(cells if decimal == "." else joined.replace(",", ".").split("\n"), dtype=float)
    numbers = {cell: np.nan if is_missing(cell) else parse_number(cell, decimal) for cell in set(cells)}
    words |= {row: cell for row, cell in enumerate(cells, first_row) if numbers[cell] is None}
    return np.array([numbers[cell] for cell in cells], float)


def _column(heading: str, values: np.ndarray, words: dict[int, str]) -> Column:
    finite = values[np.isfinite(values)]
    if len(words) <= len(finite) or len(np.unique(finite)) > _MOST_CODES:
        return Column(heading, values, words)
    cells = [words.get(row, "" if v != v else str(v)) for row, v in enumerate(values.tolist())]
    return Column(heading, np.array(cells, object), {})


def read_table(path: Path) -> Table:
    text = read_text(path, MAX_TEXT_BYTES)
    lines, comments, notes, place = text.lines, text.comments, list(text.notes), "line"
    separator = find_separator(list(lines.values()))

    def row_at(number: int) -> list[str]:
        return split_line(lines[number], separator)

    long = {n: row for n in lines if any((row := row_at(n))[10:])} if len(lines) < 2 * MAX_CHANNELS else {}
    if upright := _upright(list(long.values())):
        if separator == "," and len({len(row) for row in long.values() if all(row)} - {len(upright) - 1}) > 1:
            raise UserError(f"The rows of {path.name} differ in length. With decimal commas, use semicolons.")
        comments = {0: "\n".join(line for n, line in (comments | lines).items() if n not in long)}
        lines = {n: line for n, line in enumerate(upright, 1) if line.strip()}
        separator, place = "\t", "column"
        notes.append("it is read with a row per channel")
    numbers = list(lines)
    # Lines from all through the file, so that title lines are few among them.
    count = np.clip(20_000 // len(row_at(numbers[len(numbers) // 2])), 10, 200)
    layout = _Layout(list(map(row_at, numbers[:: max(1, len(numbers) // count)])))
    if not layout.numeric:
        raise UserError(f"{path.name} has no columns of numbers. If it is no recording, narrow dataset.path.")
    header, start = _find_header(map(row_at, numbers[:_MAX_TITLE_LINES]), layout)
    if (listed := _LISTED_HEADINGS.search(lines[numbers[0]])) and len(listed[1].split()) == layout.width:
        header, start = listed[1].split(), max(1, start)
    titles, numbers = [lines[number] for number in numbers[:start]], numbers[start:]
    if not numbers:
        raise UserError(f"{path.name} has a header but no rows of samples.")
    remarks = [line for number, line in comments.items() if number < numbers[0]]
    row = split_line(remarks[-1], separator) if remarks and not upright else []
    if len(header) < layout.width == len(row) and layout.is_heading(row):  # NumPy writes it as a comment
        header = row
    if 0 < len(header) == layout.width - 1 and [row_at(n)[0] for n in numbers[:3]] == ["1", "2", "3"]:
        header = ["index", *header]  # as R writes it
    for _ in range(min(5, len(numbers) - 1)):
        row = row_at(numbers[-1])
        if len(row) >= layout.filled and not layout.is_sparse(row):
            break
        notes.append(f"{place} {numbers.pop()}, at the end, is not a whole sample and is left out")
    check_channels(path, 0 if header else layout.width)  # under a header, a row may be a whole trial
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
    return Table(columns, kept, splices, "\n".join(remarks + titles), tuple(notes), place)

"""Rows as aligned text and as CSV."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

Row = dict[str, Any]
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def aligned(rows: Sequence[Sequence[str]], left: int | Sequence[bool] = 1, style: str = "plain") -> str:
    """Flush right, but for the first `left` columns or those that it marks. `style` is one of tabulate's."""
    from tabulate import tabulate  # a warm rerun imports this module, and should not wait for it

    flush_left = [True] * left if isinstance(left, int) else left
    return tabulate(
        rows,
        tablefmt=style,
        stralign="right",
        colalign=["left" if flush else "right" for flush in flush_left],
        disable_numparse=True,
        preserve_whitespace=True,
    )


def csv_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    risky = isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky and not _NUMBER.fullmatch(value) else value


def write_csv(file: TextIO, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """A missing value or None is an empty cell."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(csv_cell, columns))
    writer.writerows([csv_cell(row.get(name)) for name in columns] for row in rows)


def csv_text(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    write_csv(text := io.StringIO(), columns, rows)
    return text.getvalue()

"""Text as people and spreadsheets save it: encodings, separators, comments and numbers.

Text may be UTF-8, Windows-1252, or with a byte order mark UTF-16 or UTF-32. It may have commas, semicolons,
tabs or spaces, decimal commas, title lines, comments (`#`, `%`, `//`), empty rows and a last row of totals. A
spreadsheet's error value, such as `#DIV/0!` or `Err:502`, is an empty cell. A word among a channel's numbers
is refused with its place.
"""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from mibci.data.own.limits import MAX_LABEL_BYTES, check_bytes, first_bytes
from mibci.data.own.markers import SHEET_ERROR, marker_text
from mibci.errors import UserError

_HEAD_BYTES = 65_536
_PARTS_OF_LETTERS = bytes(range(128, 256))  # in UTF-8
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
_INVISIBLE = re.compile("\ufeff|\u200b|\x1a|\0(?<!\0\0)(?!\0)")  # UTF-16 without its mark leaves single NULs
_ERROR_CELL = re.compile(rf'(?<![^\s,;|"])({SHEET_ERROR.pattern})(?= *($|[\t,;|"]))', re.IGNORECASE)
_COMMENT = re.compile(rf'\s*"?((?!{_ERROR_CELL.pattern})#|%|//|```)[#%/]*', re.IGNORECASE)
_TOTAL = re.compile(r'(^|[\t,;|])\W*(total|sum|mean|average):?"?([\t,;|]| +-?\d)', re.IGNORECASE)
_CONTENT = re.compile(r"""[^\s,;|"'`]""")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"[+-]?\d{1,3}([\s'\u2019]\d{3})+([.,]\d*)?")
_UNSPLIT = re.compile(r'[\d"][\t;|,]|[\t;|,]\s*["-]?\d|\d\s+-?\d+$')
_MISSING = frozenset({"", "nan", "na", "n/a", "null", "none", "-"})


def decode(data: bytes, name: str) -> tuple[str, tuple[str, ...]]:
    """The text of a file, and a note if its encoding had to be assumed."""
    from charset_normalizer import from_bytes

    # To the library a table is a mess of symbols. With no sample to judge, the first valid encoding wins.
    match = from_bytes(data, cp_isolation=_ENCODINGS, steps=1, chunk_size=0).best()
    if match is None or re.search("[\0-\6]", text := _INVISIBLE.sub("", str(match).rstrip("\0"))):
        raise UserError(f"{name} is not a text file. Save it as CSV in UTF-8.")
    note = f"{name} is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8"
    return unicodedata.normalize("NFKC", text), (note,) * (match.encoding == "cp1252")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or SHEET_ERROR.fullmatch(cell) is not None


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """The value of a cell, or None. `decimal` settles '1,234' and '1.234', which can be read two ways."""
    cell = cell.replace("\N{MINUS SIGN}", "-").lstrip("'")
    if _SPACED.fullmatch(cell):
        cell = re.sub(r"[\s'\u2019]", "", cell)
    last = max(".,", key=cell.rfind)
    other = "," if last == "." else "."
    if other in cell:
        if not _GROUPED[other].fullmatch(cell.rpartition(last)[0]):
            return None
        cell = cell.replace(other, "")
    elif _GROUPED[last].fullmatch(cell) and (last != decimal or cell.count(last) > 1):
        cell = cell.replace(last, "")
    try:
        return None if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return None


def label_text(cell: str) -> str:
    number = parse_number(cell, ",") if "," in cell else None
    return marker_text(cell if number is None else number)


def decimal_mark(columns: Iterable[Sequence[str]]) -> str:
    """The mark that most numbers can only be using for decimals; failing that, what the columns suggest."""
    sure, likely = Counter[str](), Counter[str]()
    for column in columns:
        # Beside '987', '1,234' is a larger whole number; among its like, it has three decimals.
        whole = any(re.fullmatch(r"[+-]?[1-9]\d\d", cell) for cell in column)
        for cell in column:
            mark, other = sorted(".,", key=cell.rfind, reverse=True)
            if mark not in cell or parse_number(cell) is None:
                continue
            if not _GROUPED[mark].fullmatch(cell):
                sure[mark] += 1
            elif cell.count(mark) > 1:
                sure[other] += 1
            else:
                likely[other if whole else mark] += 1
    return max(".,", key=lambda mark: (sure[mark], likely[mark]))


def split_line(line: str, separator: str) -> list[str]:
    """A line's cells, trimmed. The separator ' ' stands for any run of spaces; '' for none."""
    if '"' not in line:
        return line.split() if separator == " " else [cell.strip() for cell in line.split(separator or "\0")]
    cells = next(csv.reader([line.strip(" ")], delimiter=separator or "\0", skipinitialspace=True))
    return [cell.strip() for cell in cells]


def find_separator(lines: Sequence[str], candidates: str = "\t;|, ") -> str:
    """The candidate that splits most lines, and leaves the fewest numbers inside other cells; or ''."""
    later = lines[len(lines) // 2 :]  # below any title
    sample = [line[:5000] for line in later[:: max(1, len(later) // 20)]]
    unsplit = {}
    for candidate in candidates:
        rows = [row for line in sample if len(row := split_line(line, candidate)) > 1]
        if len(rows) > len(sample) / 2:
            cells = [cell for row in rows for cell in row[:50] if cell]
            failed = sum(bool(_UNSPLIT.search(cell)) and parse_number(cell) is None for cell in cells)
            unsplit[candidate] = failed / max(1, len(cells))
    # Commas and spaces also occur inside cells, so the marks that do not are preferred.
    unmistakable = (mark for mark in unsplit if mark in "\t;|" and unsplit[mark] < 0.4)
    return next(unmistakable, None) or min(unsplit, key=unsplit.__getitem__, default="")


@dataclass(frozen=True)
class Text:
    """A file's lines that have content, by their line numbers."""

    name: str
    lines: dict[int, str]
    comments: dict[int, str]  # without the comment sign
    notes: tuple[str, ...]


def parse_text(data: bytes, name: str) -> Text:
    content, notes = decode(data, name)
    physical = content.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    lines, comments, errors, taken = {}, {}, [], 0
    for number, line in enumerate(physical, 1):
        if number <= taken or not _CONTENT.search(line) or line[:5].lstrip('"').lower().startswith("sep="):
            continue
        if sign := _COMMENT.match(line):
            comments[number] = line[sign.end() :]
            continue
        if line.count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', line):  # a cell with a line break in it
            following = physical[number : number + 5]
            end = next((i for i, other in enumerate(following, 1) if other.count('"') % 2), 0)
            line, taken = " ".join([line, *following[:end]]), number + end
        if ("#" in line or "r:5" in line) and (error := _ERROR_CELL.search(line)):
            errors.append(f"line {number} of {name} has {error[0]}; such errors count as empty cells")
        lines[number] = line
    if not lines:
        raise UserError(f"{name} holds no data.")
    last = list(lines)[1:][-50:]
    if set(totals := [n for n in last if _TOTAL.search(lines[n][:99])]) <= set(last[-len(totals) :][-4:]):
        notes += tuple(f"line {n} of {name} sums up, and is left out" for n in totals if lines.pop(n))
    return Text(name, lines, comments, (*notes, *errors[:1]))


def read_text(path: Path, limit: int = MAX_LABEL_BYTES) -> Text:
    check_bytes(path, path.stat().st_size, limit)
    return parse_text(path.read_bytes(), path.name)


def read_head(path: Path) -> Text:
    """Enough of a file to tell what it is; no lines if it is no text. The last may be cut off."""
    with suppress(UserError):
        return parse_text(first_bytes(path, _HEAD_BYTES).rstrip(_PARTS_OF_LETTERS), path.name)
    return Text(path.name, {}, {}, ())


def headed_columns(text: Text, wanted: re.Pattern[str]) -> tuple[dict[str, list[str]], list[int]]:
    """The cells by `column_key`, below the first header that has a `wanted` key; and their line numbers."""
    usual = find_separator(list(text.lines.values()))
    for start, line in list(text.lines.items())[:50]:
        separator = "" if usual in ", " and "," not in line and wanted.fullmatch(column_key(line)) else usual
        keys = list(map(column_key, header := split_line(line, separator)))
        if not any(map(wanted.fullmatch, keys)) or (separator and len(keys) == 1):
            continue
        below = ((n, split_line(other, separator)) for n, other in text.lines.items() if n > start)
        rows = {n: row for n, row in below if (row != header or len(row) == 1) and "".join(row).strip("-")}
        if separator == " " and any(len(row) < len(keys) for row in rows.values()):  # a title
            continue
        for number in (number for number, row in rows.items() if any(row[len(keys) :])):
            raise UserError(f"{text.name}, line {number}: more cells than the header has columns.")
        if twice := [key for key in keys if wanted.fullmatch(key) and keys.count(key) > 1]:
            raise UserError(f"{text.name} has several columns headed '{twice[0]}'. Keep one.")
        columns = zip_longest(keys, *rows.values(), fillvalue="")
        return {key: cells for key, *cells in columns if key}, list(rows)
    return {}, []


def column_key(heading: str) -> str:
    """A heading in lower case, with single spaces between its words."""
    return " ".join(re.findall(r"[^\W_]+", heading.casefold()))


def words_of(heading: str) -> str:
    """'marker value int' for 'MarkerValueInt'."""
    return column_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))

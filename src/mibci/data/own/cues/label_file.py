"""The file of `dataset.labels`: a class for each cue, in order."""

import re
from collections import Counter
from itertools import dropwhile
from pathlib import Path
from statistics import mode
from typing import NamedTuple

import numpy as np

from mibci.data.own.limits import MAX_LABEL_BYTES
from mibci.data.own.markers import is_code
from mibci.data.own.read.any_format import reading
from mibci.data.own.read.stacked import filled_down
from mibci.data.own.read.text import (
    Text,
    column_key,
    find_separator,
    headed_columns,
    label_text,
    read_text,
    split_line,
)
from mibci.data.own.read.variables import (
    ARRAY_SUFFIXES,
    LABEL_NAMES,
    find_variable,
    label_texts,
    list_variables,
    read_variables,
)
from mibci.data.own.recording import owner_role
from mibci.errors import UserError

_HEADING = re.compile(
    r"(true |class )?(labels?|class(es)?|classlabels?|y|targets?|conditions?|trial type)( name)?"
)


class LabelFile(NamedTuple):
    labels: list[str]  # '' where one is missing
    notes: tuple[str, ...]
    owners: dict[str, np.ndarray]  # each label's subject and session, as `stretches_of` takes them


def _without_titles(labels: list[str]) -> list[str]:
    """Drop the first lines while they occur once and are words above numbers, or sentences above words."""
    counts = Counter(labels)
    numeric = sum(map(is_code, labels)) > len(labels) / 2
    longest = max((len(label.split()) for label, count in counts.items() if count > 1), default=1)
    for start, label in enumerate(labels):
        wordy = len(label.split()) > max(2, longest) or label.endswith(":")
        if counts[label] > 1 or not (wordy or (numeric and label and not is_code(label))):
            return labels[start:]
    return labels


def _unheaded(text: Text) -> list[str]:
    """A row of labels, or the one column that can hold them."""
    lines = list(text.lines.values())
    numbers = all(map(is_code, lines[-1].split()))
    separator = find_separator(lines, "\t;|," + " " * (numbers or len(lines) == 1))
    rows = [split_line(line, separator) for line in lines]
    width = mode(map(len, reversed(rows)))
    rows = list(dropwhile(lambda row: separator and len(row) != width, rows))
    if len(rows) == 1:
        return [label_text(cell) for cell in rows[0] if cell]
    if any(any(row[width:]) for row in rows):
        raise UserError(f"The lines of {text.name} differ in length. Write one label on each line.")
    columns = [_without_titles([label_text("".join(row[i : i + 1])) for row in rows]) for i in range(width)]
    found = [i for i, column in enumerate(columns) if any(column)]
    if len(found) > 1:  # trial numbers and onsets never repeat; other columns never change
        found = [i for i in found if 1 < len(set(columns[i][1:])) < len(columns[i]) - 1]
    headed = width > 1 and not any(map(is_code, rows[0])) and any(map(is_code, rows[-1]))
    if len(found) != 1 or owner_role(rows[0][found[0]]) or (headed and len(columns[found[0]]) == len(rows)):
        raise UserError(f"It is not clear which column of {text.name} holds the labels. Head it 'label'.")
    return columns[found[0]]


def parse_labels(text: Text) -> LabelFile:
    columns, _ = headed_columns(text, _HEADING)
    heading, *more = list(filter(_HEADING.fullmatch, columns)) or [""]
    rows = [row for row, cell in enumerate(columns.get(heading, ())) if column_key(cell) != heading]
    if not heading or len(rows) < 0.9 * len(columns[heading]):  # a class that is called 'target'
        return LabelFile(_unheaded(text), text.notes, {})
    if more:
        raise UserError(f"{text.name} has several columns of labels: {heading}, {more[0]}. Keep one.")
    if not rows:
        raise UserError(f"{text.name} has a header but no labels.")
    cells = {
        owner_role(key) or key: [label_text(columns[key][row]) for row in rows] for key in reversed(columns)
    }
    named = (role for role in ("subject", "session") if any(cells.get(role, ())))
    return LabelFile(cells[heading], text.notes, {role: filled_down(np.array(cells[role])) for role in named})


def read_label_file(path: Path) -> LabelFile:
    with reading(path):
        if not path.name.lower().endswith(ARRAY_SUFFIXES):
            return parse_labels(read_text(path, MAX_LABEL_BYTES))
        variables = read_variables(path)
        only = tuple(name.rpartition(".")[2].lower() for name in variables) if len(variables) == 1 else ()
        if (values := find_variable(variables, LABEL_NAMES + only, path)) is None:
            raise UserError(
                f"{path.name} has no variable 'y' or 'labels'. It has: {list_variables(variables)}."
            )
        labels = label_texts(values, path)
        vectors = {
            name: np.ravel(v) for name, v in variables.items() if v is not None and v.size == len(labels)
        }
        return LabelFile(
            labels, (), {r: v for n, v in vectors.items() if (r := owner_role(n.split(".")[-1]))}
        )

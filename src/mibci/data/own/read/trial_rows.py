"""Tables whose rows are trials, or the channels of trials."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mibci.data.own.markers import marker_text, run_starts
from mibci.data.own.read.columns import CHANNEL, Roles, sort_columns
from mibci.data.own.read.hints import Hints
from mibci.data.own.read.other_channels import is_electrode
from mibci.data.own.read.table import Column, Table
from mibci.data.own.read.text import column_key
from mibci.errors import UserError

_SAMPLE = re.compile(r"[ts]?\d+[_.](\D.*)|(.*?)[ _.-]*(?:t|s|sample)?\d+")  # 't17_C3', 'C3_17' or '17'


def _rows_are_trials(table: Table, signals: list[Column], labels: list[Column]) -> bool:
    rows = len(table.line_numbers)
    numbered = len(signals) > 32 and all(re.search(r"\d$|^$", column.heading) for column in signals)
    return numbered and (len(signals) > rows or any(len(run_starts(c.cells())) > 0.3 * rows for c in labels))


def refuse_other_rows(table: Table, roles: Roles, path: Path) -> None:
    """Rows that are not samples would read without an error, and mean nothing."""
    if roles.first("channel") or _rows_are_trials(table, roles.having("signal"), roles.having("markers")):
        raise UserError(
            f"{path.name} seems to have a row per {'channel' if roles.first('channel') else 'trial'} "
            f"({len(table.line_numbers):,} rows of {len(table.columns):,} columns), in a layout that is not "
            "clear. Save it with a row per sample, or head each trial's samples as C3_1, C3_2 and so on. If "
            "they are headed 1, 2, ... and hold one channel after the other, list those in dataset.channels."
        )


def stacked(table: Table, path: Path, hints: Hints) -> Table:
    """With a row per sample, if its rows are trials and it is clear whose samples they hold."""
    groups: dict[str, list[Column]] = {}
    for column in table.columns:
        if column.numeric and (match := _SAMPLE.fullmatch(column.heading)):
            groups.setdefault(match[1] or match[2], []).append(column)
    longest = max(map(len, groups.values()), default=0)
    if not (groups := {name: group for name, group in groups.items() if len(group) == longest > 16}):
        return table
    samples = [column for group in groups.values() for column in group]
    taken = set(map(id, samples))
    others = [column for column in table.columns if id(column) not in taken]
    roles = sort_columns(others, "", hints, path)
    names, step = list(groups), 1
    if channel := next((c for c in others if CHANNEL.fullmatch(column_key(c.heading))), None):
        listed = list(map(marker_text, channel.cells()))
        step = len(names := list(dict.fromkeys(listed)))
        if listed != names * (len(listed) // step):
            raise UserError(f"{path.name} must list {', '.join(names[:9])} in this order for every trial.")
    elif not all(is_electrode(name) or name[-1:].isdigit() for name in names):
        names = list(hints.channels or ())
        if not (
            names
            and len(samples) % len(names) == 0
            and _rows_are_trials(table, samples, roles.having("markers"))
        ):
            return table
    for column in samples:
        table.require_numbers(column, path)
    signals = np.stack([c.values for c in samples], axis=1).reshape(
        len(table.line_numbers) // step, len(names), -1
    )
    length = signals.shape[2]
    columns = [Column(name, signals[:, row].ravel(), {}) for row, name in enumerate(names)]
    for column in roles.having("markers", "subject", "session"):
        columns.append(
            Column(column.heading, column.cells()[::step].astype(str).astype(object).repeat(length), {})
        )
    lines = np.repeat(table.line_numbers[::step], length).tolist()
    return replace(table, columns=columns, line_numbers=lines, splices=[], trial_length=length)

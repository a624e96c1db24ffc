"""From a table with a row per sample, in CSV, TSV or an array, to a recording."""

import re
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from mibci.data.own.markers import Marker, merge_markers
from mibci.data.own.read.clock import Clock, read_clock, stated_rate
from mibci.data.own.read.column_markers import at_their_times, column_markers, without_slips
from mibci.data.own.read.columns import sort_columns
from mibci.data.own.read.hints import NO_HINTS, Hints
from mibci.data.own.read.stacked import by_own_clocks, filled_down, restarts, trial_starts
from mibci.data.own.read.table import Column, Table, read_table
from mibci.data.own.read.text import column_key, read_head
from mibci.data.own.read.trial_rows import trials_in_rows
from mibci.data.own.read.units import MICROVOLTS, unit_named
from mibci.data.own.recording import Recording, not_eeg, owner_role, placeholders, stretches_of
from mibci.errors import UserError

_UNIT_SUFFIX = re.compile(r"(.+?)\s*(?:[(\[]([^()\[\]]+)[)\]]|[_/ ](\w?V))")


def _signals(columns: list[Column]) -> tuple[np.ndarray, tuple[str, ...], str | None]:
    """The numbers, the channels' names and their unit."""
    signals, names, unit = np.empty((len(columns), len(columns[0].values)), np.float32), [], None
    for row, column in enumerate(columns):
        match = _UNIT_SUFFIX.fullmatch(column.heading)
        own = unit_named(match[2] or match[3]) if match else None
        unit = unit or own
        names.append(match[1] if match and own else column.heading)
        signals[row] = column.values * (MICROVOLTS[own] / MICROVOLTS[unit] if own and unit else 1)
    return signals, tuple(names) if any(names) else placeholders(len(names)), unit


def _sample_rows(signals: np.ndarray, columns: list[Column]) -> np.ndarray:
    """A mask without the rows that hold a marker and no sample, if that is how markers are stored."""
    marked = np.any([np.zeros(signals.shape[1]), *(column.cells() != "" for column in columns)], axis=0)
    empty = marked & np.isnan(signals).all(axis=0)
    return ~(empty & (marked.sum() / 2 < empty.sum() < len(empty)))


def recording_of_table(table: Table, path: Path, hints: Hints) -> Recording:
    roles, notes = sort_columns(table.columns, table.preamble, hints, path)
    if not roles["channels"]:
        raise UserError(f"{path.name} has no columns of signal. If it is no recording, narrow dataset.path.")
    table.require_numbers(roles["channels"], path)
    signals, names, unit = _signals(roles["channels"])
    own_clock, anew = restarts(roles["time"])
    owners = {role: roles[role][0].cells() for role in ("subject", "session") if roles[role]}
    stretches = stretches_of({role: filled_down(without_slips(owners[role], anew)) for role in owners}, path)
    breaks = [stretch.start for stretch in stretches] or [0]
    # A clock also starts anew with each subject, and so do the milliseconds of a time stamp.
    starts = anew if len(roles["time"]) == 1 and set(anew) - set(breaks) else []
    for trial in roles["trial"]:
        starts = trial_starts(trial, anew, breaks, named=hints.trial_column is not None)
        notes += [f"'{trial.heading}' is not used: its runs are too short for trials"] * (not starts)
    for cells in map(Column.cells, roles["markers"]):
        if len(odd := np.flatnonzero(without_slips(cells, starts or breaks) != cells)):
            first = f"{table.line} {table.line_numbers[odd[0]]}"
            notes.append(f"{len(odd)} odd label cells, the first in {first}, are read as those around them")
    found = [column_markers(column, starts, breaks) for column in roles["markers"]]
    markers = reduce(merge_markers, (own for own, _ in found), list[Marker]())

    kept, stated = _sample_rows(signals, roles["markers"]), stated_rate(table.preamble)
    clocks = (read_clock(column.values[kept], column_key(column.heading), stated) for column in roles["time"])
    clock = max(clocks, key=lambda one: (bool(one.sfreq), bool(one.mean_rate)), default=Clock())
    if roles["marker_times"] and clock.mean_rate and clock.stamps is not None and kept.all():
        markers = at_their_times(markers, roles["marker_times"][0], clock.stamps, clock.mean_rate)
    sample_of = np.r_[0, np.cumsum(kept)].tolist()
    sensors = [name for name, c in zip(names, roles["channels"], strict=True) if c in roles["sensor"]]
    headings = ", ".join(column.heading for column in table.columns[:40] if column.heading)
    recording = Recording(
        path=path,
        signals=signals if kept.all() else signals[:, kept],
        unit=unit,
        sfreq=stated or clock.sfreq,
        clock_rate=clock.mean_rate if stated or not clock.sfreq else None,
        stamps=clock.stamps,
        channels=names,
        auxiliary=not_eeg(names) | set(sensors),
        recognised=dict.fromkeys(sensors, "other sensors and status"),
        markers=[marker._replace(sample=sample_of[min(marker.sample, len(kept))]) for marker in markers],
        blocks=any(held for _, held in found),
        unmarked=f"no markers are found in its columns ({headings or 'without headings'}). If one holds "
        "them, name it in dataset.marker_column",
        gaps=[(row, row) for row in (*clock.splices, *(sample_of[row] for row in table.splices))],
        stretches=[stretch._replace(start=sample_of[stretch.start]) for stretch in stretches],
        notes=(*table.notes, *notes, *clock.notes),
    )
    if own_clock and anew == starts and kept.all():
        recording = by_own_clocks(recording, own_clock, starts)
    if roles["trial"] and starts and not recording.markers:  # their classes may be in dataset.labels
        return replace(recording, markers=[Marker(sample_of[row], "") for row in starts], cued=True)
    return recording


def read_csv(path: Path, hints: Hints = NO_HINTS) -> Recording:
    table = read_table(path)
    return trials_in_rows(table, path, hints) or recording_of_table(table, path, hints)


def names_owners(path: Path) -> bool:
    """Whether a text file may name subjects or sessions. Its head may not show it, if rows are channels."""
    head = read_head(path)
    words = set(re.findall(r"[^\W\d_]+", "\n".join((head.lines | head.comments).values())))
    return any(map(owner_role, words)) or any(len(line) > 2000 for line in head.lines.values())

"""From a table with a row per sample, in CSV, TSV or an array, to a recording."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mibci.data.own.markers import Marker, merge_markers
from mibci.data.own.read.clock import Clock, read_clock, written_seconds
from mibci.data.own.read.column_markers import at_their_times, column_markers
from mibci.data.own.read.columns import sort_columns
from mibci.data.own.read.hints import NO_HINTS, Hints
from mibci.data.own.read.stacked import as_epochs, by_own_clocks, owners_of, trial_starts
from mibci.data.own.read.table import Column, Table, read_table
from mibci.data.own.read.text import column_key, read_head
from mibci.data.own.read.trial_rows import refuse_other_rows, stacked
from mibci.data.own.read.units import MICROVOLTS, unit_named
from mibci.data.own.recording import Recording, not_eeg, owner_role, placeholders, stretches_of
from mibci.errors import UserError

_UNIT_SUFFIX = re.compile(r"(.+?)\s*(?:[(\[]([^()\[\]]+)[)\]]|[_/ ](\w?V))")
_STATED_RATE = re.compile(
    r"\b(?:(?:sampl\w*[ _]?(?:rate|freq\w*)|sampling(?=:)|sfreq|srate|fs)\b[^\d\n]{1,12}|time:(?=[\d.]+hz))"
    r"(\d+(?:[.,]\d+)?)\s*(k?)",
    re.IGNORECASE,
)


def _name_and_unit(heading: str) -> tuple[str, str | None]:
    match = _UNIT_SUFFIX.fullmatch(heading)
    unit = unit_named(match[2] or match[3]) if match else None
    return (match[1], unit) if match and unit else (heading, None)


def _clock(table: Table, columns: list[Column]) -> Clock:
    clocks = [
        read_clock(
            c.values if c.numeric else written_seconds(c.values), column_key(c.heading) if c.numeric else "s"
        )
        for c in columns
    ]
    clock = max(clocks, key=lambda one: (bool(one.sfreq), bool(one.mean_rate)), default=Clock())
    if match := _STATED_RATE.search(table.preamble):
        stated = float(match[1].replace(",", ".")) * (1000 if match[2] else 1)
        if stated >= 20:
            return clock.at_rate(stated)
    return clock


def _signals(
    table: Table, columns: list[Column], path: Path
) -> tuple[np.ndarray, tuple[str, ...], str | None]:
    """The numbers, the channels' names and their unit."""
    if not columns:
        raise UserError(f"{path.name} has no columns of signal. If it is no recording, narrow dataset.path.")
    for column in columns:
        table.require_numbers(column, path)
    names, units = zip(*(_name_and_unit(column.heading) for column in columns), strict=True)
    unit = next((unit for unit in units if unit), None)
    signals = np.empty((len(columns), len(table.line_numbers)), np.float32)
    for row, (column, own) in enumerate(zip(columns, units, strict=True)):
        signals[row] = column.values * (MICROVOLTS[own] / MICROVOLTS[unit] if own and unit else 1)
    return signals, names if any(names) else placeholders(len(names)), unit


def _event_rows(signals: np.ndarray, columns: list[Column]) -> np.ndarray:
    """A mask of the rows that hold a marker and no sample, if that is how the table stores its markers."""
    marked = np.any([np.zeros(signals.shape[1]), *(column.cells() != "" for column in columns)], axis=0)
    empty = marked & np.isnan(signals).all(axis=0)
    return empty if marked.sum() / 2 < empty.sum() < len(empty) else np.zeros_like(empty)


def recording_of_table(table: Table, path: Path, hints: Hints) -> Recording:
    roles = sort_columns(table.columns, table.preamble, hints, path)
    refuse_other_rows(table, roles, path)
    columns, times, trial = roles.having("signal", "sensor"), roles.having("time"), roles.first("trial")
    signals, names, unit = _signals(table, columns, path)
    owners = {role: owners_of(c, times) for role in ("subject", "session") if (c := roles.first(role))}
    stretches = stretches_of(owners, path)
    breaks = [stretch.start for stretch in stretches] or [0]
    starts = trial_starts(trial, times, breaks, named=hints.trial_column is not None)
    if table.trial_length:
        starts = list(range(0, signals.shape[1], table.trial_length))
    markers: list[Marker] = []
    blocks = False
    for column in roles.having("markers"):
        found, held = column_markers(column, starts, breaks)
        markers, blocks = merge_markers(markers, found), blocks or held

    splices = table.splices
    if (events := _event_rows(signals, roles.having("markers"))).any():
        sample_of = np.r_[0, np.cumsum(~events)].tolist()
        signals, splices = signals[:, ~events], [sample_of[row] for row in splices]
        starts = [sample_of[row] for row in starts]
        stretches = [stretch._replace(start=sample_of[stretch.start]) for stretch in stretches]
        markers = [marker._replace(sample=sample_of[marker.sample]) for marker in markers]
        times = [Column(column.heading, column.values[~events], {}) for column in times]
    clock = _clock(table, times)
    if (
        (dates := roles.first("marker_times"))
        and clock.sfreq
        and clock.stamps is not None
        and not events.any()
    ):
        markers = at_their_times(markers, dates, clock.stamps, clock.sfreq)

    notes = [*table.notes, *roles.notes, *clock.notes]
    if others := roles.others + ([trial.heading] if trial and not starts else []):
        notes.append(f"columns that are neither signal nor markers are left out: {', '.join(others)}")
    sensors = [
        name for name, c in zip(names, columns, strict=True) if id(c) in map(id, roles.having("sensor"))
    ]
    headings = ", ".join(column.heading for column in table.columns[:40] if column.heading)
    recording = Recording(
        path=path,
        signals=signals,
        unit=unit,
        sfreq=clock.sfreq,
        clock_rate=clock.mean_rate,
        stamps=clock.stamps,
        channels=names,
        auxiliary=not_eeg(names) | set(sensors),
        recognised=dict.fromkeys(sensors, "other sensors and status"),
        markers=markers,
        blocks=blocks,
        unmarked=f"no markers are found in its columns ({headings or 'without headings'}). If one holds "
        "them, name it in dataset.marker_column",
        gaps=[(row, row) for row in (*clock.splices, *splices)],
        stretches=stretches,
        notes=tuple(notes),
    )
    if table.trial_length:
        return as_epochs(recording, table.trial_length)
    recording = by_own_clocks(recording, times, starts)
    if trial and starts and not recording.markers:  # their classes may be in dataset.labels
        return replace(recording, markers=[Marker(start, "") for start in starts], cued=True)
    return recording


def read_csv(path: Path, hints: Hints = NO_HINTS) -> Recording:
    return recording_of_table(stacked(read_table(path), path, hints), path, hints)


def names_owners(path: Path) -> bool:
    """Whether a text file may have a column of subjects or sessions, judged by its head."""
    head = read_head(path)
    words = re.findall(r"[^\W\d_]+", "\n".join([*head.lines.values(), *head.comments.values()]))
    return len(head.lines) < 2 or any(
        map(owner_role, set(words))
    )  # a row per channel hides the others' names

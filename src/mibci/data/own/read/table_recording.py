"""From a table, in text or in an array, to a recording. Its rows are samples, or else trials.

A sample: The usual case, as under `time,C3,C4,label`.
A channel: Long rows, with or without a name in front, as in `C3,1.5,2.0,...`. Time (s or ms) and markers are
    rows too.
A trial: Headings name a channel and a sample, as in `subject,label,C3_1,C3_2,...`. If they only number the
    samples, one channel after the other, list those in `dataset.channels`.
A channel of a trial: There is a `channel` column, in one order for every trial, as in
    `label,channel,1,2,...`.

The rate comes from an even time column, or a comment such as `%Sample Rate = 250 Hz`. The unit comes from a
heading such as `C3 (uV)`, or a row of units. A trial column parts neighbouring blocks of one class. Where
time starts again with each trial, as in MNE's `to_data_frame`, the cue is at its 0.
"""

import re
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from mibci.data.own.markers import Marker, marker_text, merge_markers, run_starts
from mibci.data.own.read.channel_kinds import is_electrode
from mibci.data.own.read.clock import Clock, read_clock, stated_rate
from mibci.data.own.read.columns import MIN_BLOCK, at_their_times, column_markers, sort_columns, without_slips
from mibci.data.own.read.table import ALONG_TIME, Column, Table, read_table
from mibci.data.own.read.text import column_key
from mibci.data.own.read.units import MICROVOLTS, unit_named
from mibci.data.own.recording import (
    NO_HINTS,
    Hints,
    Recording,
    filled_down,
    not_eeg,
    placeholders,
    stretches_of,
)
from mibci.errors import UserError

_SAMPLE = re.compile(r"[ts]?\d+[_.](\D.*)|(.*?)[ _.-]*(?:t|s|sample)?\d+|")  # 't17_C3', 'C3_17', '17' or none
_CHANNEL = re.compile(r"(channel|electrode|ch|chan|sensor)s?([ _]?(name|label))?", re.IGNORECASE)
_UNIT_SUFFIX = re.compile(r"(.+?)\s*(?:[(\[]([^()\[\]]+)[)\]]|[_/ ](\w?V))")


def restarts(times: list[Column]) -> tuple[Column | None, list[int]]:
    """A clock that returns to one value again and again, and the rows at which it does."""
    for column in (column for column in times if column.heading and column.numeric):
        stamps = np.where(np.isfinite(column.values), column.values, np.nan)
        steps = np.diff(stamps[~np.isnan(stamps)])
        if np.any(steps < 0) and (step := float(np.median(steps))) > 0:
            # A missing stamp follows from the next one, or at the end of a trial from the one before.
            from_next, from_last = np.r_[stamps[1:], np.nan] - step, np.r_[np.nan, stamps[:-1]] + step
            guesses = np.where(from_next > np.nanmin(stamps) - step / 2, from_next, from_last)
            stamps = np.where(np.isnan(stamps), guesses, stamps)
            rows = np.r_[0, np.flatnonzero(np.diff(stamps) < 0) + 1]
            if np.ptp(stamps[rows]) < step and abs(stamps[0]) < 1e5:
                return Column(column.heading, stamps, {}), rows.tolist()
    return None, []


def trial_starts(trial: Column, anew: list[int], breaks: list[int], named: bool) -> list[int]:
    """The first row of each trial. Short runs are buffers, unless `named` or the clock starts `anew`."""
    cells = without_slips(trial.cells(), anew or breaks)
    starts = np.union1d(run_starts(cells), breaks)
    texts = np.array([marker_text(cell) for cell in cells[starts]])
    between = (texts == "") | ((texts == "0") & (np.sum(texts == "0") >= max(3, len(texts) / 3)))
    long = np.median(np.diff(np.r_[starts, len(cells)])) >= MIN_BLOCK
    return starts[~between].tolist() if named or long or anew else []


def by_own_clocks(recording: Recording, clock: Column, starts: list[int]) -> Recording:
    """If each trial has a clock of its own, as in MNE's data frames, that gives the rate and the cue."""
    lengths = np.diff(np.r_[starts, len(clock.values)])
    stamps = clock.values[starts[lengths.argmax()] :][: lengths.max()]
    rate = read_clock(stamps, column_key(clock.heading)).sfreq or recording.sfreq
    if rate is None:
        return recording
    edges = [(start, start) for start in starts]
    recording = replace(recording, sfreq=rate, clock_rate=None, stamps=None, gaps=edges)
    if not np.isin([marker.sample for marker in recording.markers], starts).all():  # they mark the cues
        return recording
    first = round(stamps[0] * (len(stamps) - 1) / (stamps[-1] - stamps[0]))  # samples from the cue
    note = f"{len(starts)} trials, each with its cue where its own '{clock.heading}' is 0"
    if np.ptp(lengths):
        markers = [marker._replace(sample=marker.sample - first) for marker in recording.markers]
        return replace(recording, markers=markers, blocks=False, cued=True).noting(note)
    marked = {marker.sample: marker for marker in recording.markers}
    return replace(
        recording.noting(note),
        signals=np.stack(np.split(recording.signals, len(starts), axis=1)),
        markers=[marked.get(row, Marker(0, ""))._replace(sample=trial) for trial, row in enumerate(starts)],
        stretches=[one._replace(start=one.start // int(lengths[0])) for one in recording.stretches],
        tmin=first / rate,
        gaps=(),
        blocks=False,
    )


def trials_in_rows(table: Table, path: Path, hints: Hints) -> Recording | None:
    """None if the rows are samples. Other rows would read as samples without an error, and mean nothing."""
    groups: dict[str, list[Column]] = {}
    for column in table.columns:
        if column.numeric and (match := _SAMPLE.fullmatch(column.heading)):
            groups.setdefault(match[1] or match[2] or "", []).append(column)
    length, count = max(map(len, groups.values()), default=0), len(table.line_numbers)
    names = [name for name, group in groups.items() if len(group) == length > 16]
    samples = dict.fromkeys(column for name in names for column in groups[name])
    others = [column for column in table.columns if column not in samples]
    channel = next((c for c in others if _CHANNEL.fullmatch(c.heading) and (names or not c.numeric)), None)
    listed = [] if channel is None else list(map(marker_text, channel.cells()))
    named = bool(names) and all(is_electrode(name) or name[-1:].isdigit() for name in names)
    wide = named or length > 32
    markers = sort_columns(others, "", NO_HINTS, path)[0]["markers"] if wide else []
    restless = any(len(run_starts(column.cells())) > 0.3 * count for column in markers)
    # 'Amp1_17' may also be a channel, so up to 64 such headings prove nothing.
    if not (len(set(listed)) > 1 or restless or (wide and length > count) or (named and length > 64)):
        return None
    numbered = all(ALONG_TIME.fullmatch(column.heading) for column in samples)
    names = list(dict.fromkeys(listed)) or (names if named else list(hints.channels or ()) * numbered)
    step = len(names) if listed else 1
    regular = samples and names and not len(samples) * step % len(names)
    if not regular or listed not in ([], names * (count // step)):
        raise UserError(
            f"{path.name} seems to have a row per {'channel' if listed else 'trial'}, in no clear order. "
            "Save it with a row per sample, or head each trial's samples C3_1, C3_2 and so on. If they are "
            "headed 1, 2, ... and hold one channel after the other, list those in dataset.channels."
        )
    table.require_numbers(list(samples), path)
    signals = np.array([c.values for c in samples], np.float32).T.reshape(count // step, len(names), -1)
    roles, _ = sort_columns([column for column in others if column is not channel], "", hints, path)
    labels = roles["markers"][0].cells()[::step] if roles["markers"] else [""] * len(signals)
    owners = {key: filled_down(roles[key][0].cells()[::step]) for key in ("subject", "session") if roles[key]}
    return Recording(
        path=path,
        signals=signals,
        sfreq=stated_rate(table.preamble),
        channels=tuple(names),
        auxiliary=not_eeg(names),
        markers=[Marker(trial, marker_text(label)) for trial, label in enumerate(labels)],
        stretches=stretches_of(owners, path),
        notes=table.notes,
    )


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


def recording_of_table(table: Table, path: Path, hints: Hints) -> Recording:
    roles, notes = sort_columns(table.columns, table.preamble, hints, path)
    if not roles["channels"]:
        remedy = "If it holds cues or labels, give it as dataset.labels; otherwise narrow dataset.path."
        raise UserError(f"{path.name} has no columns of signal. {remedy}")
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

    # Markers may be stored on rows of their own, without a sample.
    marked = np.any([np.zeros(signals.shape[1]), *(c.cells() != "" for c in roles["markers"])], axis=0)
    empty, stated = marked & np.isnan(signals).all(axis=0), stated_rate(table.preamble)
    kept = ~(empty & (marked.sum() / 2 < empty.sum() < len(empty)))
    clocks = (read_clock(column.values[kept], column_key(column.heading), stated) for column in roles["time"])
    clock = max(clocks, key=lambda one: (bool(one.sfreq), bool(one.mean_rate)), default=Clock())
    if roles["marker_times"] and clock.mean_rate and clock.stamps is not None and kept.all():
        markers = at_their_times(markers, roles["marker_times"][0], clock.stamps, clock.mean_rate)
    kept_before = np.r_[0, np.cumsum(kept)].tolist()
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
        markers=[marker._replace(sample=kept_before[min(marker.sample, len(kept))]) for marker in markers],
        blocks=any(held for _, held in found),
        unmarked=f"no markers are found in its columns ({headings or 'without headings'}). If one holds "
        "them, name it in dataset.marker_column",
        gaps=[(row, row) for row in (*clock.splices, *(kept_before[row] for row in table.splices))],
        stretches=[stretch._replace(start=kept_before[stretch.start]) for stretch in stretches],
        notes=(*table.notes, *notes, *clock.notes),
    )
    if own_clock and anew == starts and kept.all():
        recording = by_own_clocks(recording, own_clock, starts)
    if roles["trial"] and starts and not recording.markers:  # their classes may be in dataset.labels
        return replace(recording, markers=[Marker(kept_before[row], "") for row in starts], cued=True)
    return recording


def read_csv(path: Path, hints: Hints = NO_HINTS) -> Recording:
    table = read_table(path)
    return trials_in_rows(table, path, hints) or recording_of_table(table, path, hints)

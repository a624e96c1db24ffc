"""Which columns of a table are time, trial numbers, markers and channels."""

import re
from collections import defaultdict
from itertools import takewhile
from pathlib import Path

import numpy as np

from mibci.data.own.markers import run_starts
from mibci.data.own.read.clock import written_seconds
from mibci.data.own.read.content import MOST_CODES, is_whole, not_eeg_by_content
from mibci.data.own.read.devices import DEVICES, Named, Placed, named_device
from mibci.data.own.read.hints import Hints, find_column
from mibci.data.own.read.other_channels import kind_by_name
from mibci.data.own.read.table import Column
from mibci.data.own.read.text import column_key
from mibci.data.own.read.units import channel_amplitudes, median_amplitude
from mibci.data.own.recording import not_eeg, owner_role

_TIME = re.compile(r"^(t|sec|seconds|ms|clock)( |$)|time|zeit|temps|tiempo")
_MARKER = re.compile(
    r"^y$|\b(markers?|labels?|events?|class|triggers?|trig|stim|sti|stimulus|status|target|cue|condition"
    r"|direction|annotations?)\d*\b(?! (date|duration|time))"
)
_BOOKKEEPING = re.compile(
    r"^(unnamed \d+|id|n|(sample|row|trial|epoch|block|run|session|subject)s?( \w+)?|index)$"
)
_TRIAL = re.compile(r"(trial|epoch)s? ?(n|no|nr|num|number|id|idx|index|count|counter)?")
_TRIAL_CLASS = re.compile(r"(trial|epoch) ?(type|name)")
_STATED_COUNT = re.compile(r"number of channels\D{1,5}(\d+)", re.IGNORECASE)
Roles = defaultdict[str, list[Column]]  # by what `_role` and `_placed_roles` call them


def _looks_like_time(column: Column) -> bool:
    if not column.numeric:
        return bool(np.isfinite(written_seconds(column.values[:3])).all())
    steps = np.diff(column.values)
    return len(steps) > 20 and bool(np.mean(steps >= 0) > 0.99 and np.mean(steps > 0) > 0.2)


def _counts_samples(column: Column) -> bool:
    return column.numeric and len(column.values) > 20 and np.mean(np.diff(column.values) == 1) > 0.9


def _is_measured(column: Column) -> bool:
    """A column headed 'y' may be an accelerometer's."""
    return column.numeric and len(np.unique(column.values[column.values % 1 > 0])) > MOST_CODES


def _looks_like_markers(column: Column) -> bool:
    """Words, or a few whole numbers that seldom change. As a channel, they would give the class away."""
    if not column.numeric:
        return 1 < len(set(column.values)) <= MOST_CODES
    values = np.nan_to_num(column.values)
    changes = len(run_starts(values)) - 1
    return 2 <= changes <= len(values) / 10 and is_whole(values) and len(set(values)) <= MOST_CODES


def _holds_numbers(column: Column) -> bool:
    return column.numeric and not np.isnan(column.values).all()


def _is_constant(column: Column) -> bool:
    return column.numeric and not column.words and np.ptp(np.nan_to_num(column.values)) == 0


def _counts_packets(values: np.ndarray) -> bool:
    """Also if packets came twice or out of order, and if several samples share a number."""
    gains = values[16:] - values[:-16]
    rising = np.sum((gains > 0) & (gains <= 64)) > 0.6 * len(gains) or np.sum(gains == 0) > len(gains) / 2
    return is_whole(values) and bool(rising or 0 <= np.nanmin(values) < np.nanmax(values) < 256)


def _fits(device: Placed, columns: list[Column], preamble: str) -> bool:
    own = columns[: None if device.clock is None else device.clock + 1]  # users add columns of their own
    if not all(column.heading.isdecimal() or not column.heading for column in own[1:]):
        return False
    if device.clock is None:
        return device.title in preamble and len(columns) > device.n_eeg[0]
    if len(own) <= device.clock or not all(column.numeric for column in own):
        return False
    stamps = own[-1].values
    return 1e9 < float(np.median(np.nan_to_num(stamps))) < 4e9 and _counts_packets(own[device.counter].values)


def _eeg_columns(device: Placed, columns: list[Column], preamble: str) -> range:
    """Where boards of one width differ, the larger board if its further channels are like the first."""
    first, count = device.first_eeg, device.n_eeg[0]
    if device.clock is None:
        room = len(list(takewhile(_holds_numbers, columns[first:])))
        stated = [int(match[1])] if (match := _STATED_COUNT.search(preamble)) else []
        return range(first, first + next(n for n in (*stated, *device.n_eeg[::-1], room) if n <= room))
    if len(device.n_eeg) > 1:
        signals = np.stack([column.values for column in columns[first : first + device.n_eeg[-1]]])
        rows, sizes = list(range(len(signals))), channel_amplitudes(signals)
        others, usual = not_eeg_by_content(signals, rows, rows), median_amplitude(sizes[:count])
        alike = [row for row in rows if row not in others and sizes[row] > usual / 30]
        count = next(n for n in device.n_eeg if n > max(alike, default=0))
    return range(first, first + count)


def _placed_roles(columns: list[Column], preamble: str) -> tuple[dict[int, str], str]:
    """The roles that the layout of a device without names gives, by index, and the device's name."""
    skipped = int(len(columns) > 1 and columns[1].heading == "0")  # pandas' index
    own = columns[skipped:]
    if not (device := next((d for d in DEVICES if isinstance(d, Placed) and _fits(d, own, preamble)), None)):
        return {}, ""
    roles = {i: "sensor" for i, column in enumerate(own[: device.clock]) if _holds_numbers(column)}
    if device.clock is None:  # the clock comes last, and a marker mode fills one of the other columns
        roles = {i: "sensor" for i in roles if not (_looks_like_time(own[i]) or _looks_like_markers(own[i]))}
    for i in range(device.clock or len(own), len(own)):
        if not own[i].heading.strip("0123456789"):  # the user's own, such as labels
            roles[i] = "guess" if 1 < len(set(own[i].cells())) <= MOST_CODES else "other"
    roles |= dict.fromkeys(_eeg_columns(device, own, preamble), "signal") | {device.counter: "other"}
    roles |= {i: role for i, role in ((device.clock, "time"), (device.marker, "markers")) if i}
    return {i + skipped: role for i, role in roles.items()}, device.name


def _role(column: Column, first: bool, headed: bool, device: Named) -> str:
    heading, key = column.heading, column_key(column.heading)
    if role := next((role for role in ("marker_times", "markers") if device.has(role, heading)), None):
        return role
    if (role := owner_role(heading)) and (column.words or not column.numeric or _holds_numbers(column)):
        return role
    theirs = device.has("others", heading)
    if _MARKER.search(key) and not (theirs or _TIME.search(key) or _is_measured(column)):
        return "markers"
    if _TRIAL.fullmatch(key) and not theirs:
        return "trial"
    if _TRIAL_CLASS.fullmatch(key) and _looks_like_markers(column):
        return "guess"
    if _BOOKKEEPING.match(key) or (_counts_samples(column) and not _TIME.search(key)):
        return "other"
    if _TIME.search(key) or ((first or not key or not column.numeric) and _looks_like_time(column)):
        return "time"
    if _looks_like_markers(column) and not (not_eeg([heading]) or kind_by_name(heading, device)):
        return "guess"
    return "signal" if column.numeric and (key or not headed) and not (theirs and column.words) else "other"


def sort_columns(columns: list[Column], preamble: str, hints: Hints, path: Path) -> tuple[Roles, list[str]]:
    """The columns by role, and notes on them."""
    headings = [column.heading for column in columns]
    titles = [heading or f"column {number}" for number, heading in enumerate(headings, 1)]
    device, notes = named_device(headings), []
    placed, board = _placed_roles(columns, preamble)
    roles = {
        i: placed.get(i) or _role(column, i == 0, any(headings), device)
        for i, column in enumerate(columns)
        if i in placed or column_key(column.heading) or not (column.numeric and np.isnan(column.values).all())
    }

    def having(*wanted: str) -> list[int]:
        return [i for i, role in roles.items() if role in wanted]

    for setting, role, rivals in (("trial_column", "trial", ()), ("marker_column", "markers", ("guess",))):
        if (given := getattr(hints, setting)) is not None:
            roles |= dict.fromkeys(having(role, *rivals), "other")
            roles[find_column(setting, given, titles, path)] = role
    # An unused marker column must not hide the one in use, and a status that never changes marks nothing.
    named = [i for i in having("markers") if not _is_constant(columns[i])] or [
        i for i in having("markers") if np.nan_to_num(columns[i].values[0])
    ]
    if not named and (named := having("guess")):
        listed = " and ".join(titles[i] for i in named)
        notes.append(f"the markers are taken from {listed} (see dataset.marker_column)")
    if board:
        notes.append(f"the columns are read as those of {board}")
    trial = [i for i in having("trial") if hints.trial_column is not None or not _is_constant(columns[i])][:1]
    roles |= dict.fromkeys(having("markers", "guess", "trial"), "other")
    roles |= dict.fromkeys(named, "markers") | dict.fromkeys(trial, "trial")
    if others := [titles[i] for i in having("other")]:
        notes.append(f"columns that are neither signal nor markers are left out: {', '.join(others)}")
    by_role: Roles = defaultdict(list, channels=[columns[i] for i in having("signal", "sensor")])
    for i, role in roles.items():
        by_role[role].append(columns[i])
    return by_role, notes

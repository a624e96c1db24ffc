"""Which columns of a table are time, trial numbers, markers and channels, and the markers in one.

The marker column is headed `marker`, `label`, `event`, `class`, `trigger` or the like, or else is one of
words or of a few whole numbers that seldom change. A rare cell or two that break a run of one label, trial
number or subject are read as those around them, as is any hole in the one label of a numbered trial. A
subject may be written only in the row where it begins.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain, groupby, repeat, takewhile
from pathlib import Path

import numpy as np

from mibci.data.own.markers import Marker, marker_text, run_starts, sample_of, settled
from mibci.data.own.read.channel_kinds import MOST_CODES, is_whole, kind_by_name, not_eeg_by_content
from mibci.data.own.read.clock import written_seconds
from mibci.data.own.read.devices import DEVICES, Named, Placed, named_device
from mibci.data.own.read.table import Column
from mibci.data.own.read.text import column_key, parse_number
from mibci.data.own.read.units import channel_amplitudes, median_amplitude
from mibci.data.own.recording import Hints, find_column, not_eeg, owner_role

_TIME = re.compile(r"^(t|sec|seconds|ms|clock)( |$)|time|unix|zeit|temps|tiempo")
_MARKER = re.compile(
    r"^y$|\b(markers?|labels?|events?|class|triggers?|trig|stim|sti|stimulus|status|target|cue|condition"
    r"|direction|annotations?)\d*\b(?! (date|duration|time))"
)
_BOOKKEEPING = re.compile(
    r"(unnamed \d+|id|n|(sample|row|trial|epoch|block|run|session|subject)s?( \w+)?|index)$"
)
_TRIAL = re.compile(r"(trial|epoch)s? ?(n|no|nr|num|number|id|idx|index|count|counter)?")
_TRIAL_CLASS = re.compile(r"(trial|epoch) ?(type|name)")
_STATED_COUNT = re.compile(r"number of channels\D{1,5}(\d+)", re.IGNORECASE)
Roles = defaultdict[str, list[Column]]  # by what `_role` and `_placed_roles` call them
MIN_BLOCK = 64  # rows; a code that is held for fewer is a trigger pulse
# OpenViBE joins the codes of one sample with colons. Unlike a time of day, they are mostly large.
_JOINED = re.compile(r"(?=.*\d{3})\d+(:\d+)+")


def _looks_like_time(column: Column) -> bool:
    if not column.numeric:
        return bool(np.isfinite(written_seconds(column.values[:3])).all())
    steps = np.diff(column.values)
    return len(steps) > 20 and bool(np.mean(steps >= 0) > 0.99 and np.mean(steps > 0) > 0.2)


def _looks_like_markers(column: Column) -> bool:
    """Words, or a few whole numbers that seldom change. As a channel, they would give the class away."""
    if not column.numeric:
        return 1 < len(set(column.values)) <= MOST_CODES
    values = np.nan_to_num(column.values)
    changes = len(run_starts(values)) - 1
    return 2 <= changes <= len(values) / 10 and is_whole(values) and len(set(values)) <= MOST_CODES


def _fits(device: Placed, columns: list[Column], preamble: str) -> bool:
    own = columns[: None if device.clock is None else device.clock + 1]  # users add columns of their own
    if not all(column.heading.isdecimal() or not column.heading for column in own[1:]):
        return False
    if device.clock is None:
        return device.title in preamble and len(columns) > device.n_eeg[0]
    if len(own) <= device.clock or not all(column.numeric for column in own):
        return False
    # Packets may have come twice or out of order, and several samples may share a number.
    gains = (counter := own[device.counter].values)[16:] - counter[:-16]
    rising = np.sum((gains > 0) & (gains <= 64)) > 0.6 * len(gains) or np.sum(gains == 0) > len(gains) / 2
    counts = is_whole(counter) and (rising or 0 <= np.nanmin(counter) < np.nanmax(counter) < 256)
    return bool(counts and 1e9 < np.median(np.nan_to_num(own[-1].values)) < 4e9)


def _eeg_columns(device: Placed, columns: list[Column], preamble: str) -> range:
    """Where boards of one width differ, the larger board if its further channels are like the first."""
    first, count = device.first_eeg, device.n_eeg[0]
    if device.clock is None:
        room = len(list(takewhile(lambda column: column.holds_numbers, columns[first:])))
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
    roles = {i: "sensor" for i, column in enumerate(own[: device.clock]) if column.holds_numbers}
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
    if (role := owner_role(heading)) and (column.words or not column.numeric or column.holds_numbers):
        return role
    theirs, numbers = device.has("others", heading), column.values if column.numeric else np.empty(0)
    marking = _MARKER.search(key) and not (theirs or _TIME.search(key))
    if marking and len(np.unique(numbers[numbers % 1 > 0])) <= MOST_CODES:  # 'y' may be an accelerometer's
        return "markers"
    if _TRIAL.fullmatch(key) and not theirs:
        return "trial"
    if _TRIAL_CLASS.fullmatch(key) and _looks_like_markers(column):
        return "guess"
    counts_samples = len(numbers) > 20 and np.mean(np.diff(numbers) == 1) > 0.9
    if _BOOKKEEPING.match(key) or (counts_samples and not _TIME.search(key)):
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
    named = [i for i in having("markers") if not columns[i].constant]
    named = named or [i for i in having("markers") if np.nan_to_num(columns[i].values[0])]
    if not named and (named := having("guess")):
        listed = " and ".join(titles[i] for i in named)
        notes.append(f"the markers are taken from {listed} (see dataset.marker_column)")
    if board:
        notes.append(f"the columns are read as those of {board}")
    trial = [i for i in having("trial") if hints.trial_column is not None or not columns[i].constant][:1]
    roles |= dict.fromkeys(having("markers", "guess", "trial"), "other")
    roles |= dict.fromkeys(named, "markers") | dict.fromkeys(trial, "trial")
    if others := [titles[i] for i in having("other")]:
        notes.append(f"columns that are neither signal nor markers are left out: {', '.join(others)}")
    by_role: Roles = defaultdict(list, channels=[columns[i] for i in having("signal", "sensor")])
    for i, role in roles.items():
        by_role[role].append(columns[i])
    return by_role, notes


def without_slips(cells: np.ndarray, starts: Sequence[int] = ()) -> np.ndarray:
    """Where values are held over many rows, a rare row or two that say otherwise take their neighbours'.

    `starts` are the first rows of trials, which take the value below.
    """
    runs = np.union1d(run_starts(cells), starts).astype(int)
    lengths, values = np.diff(np.r_[runs, len(cells)]), cells[runs]
    silent = {value for value in set(values) if marker_text(value) in ("", "0")}
    spoken = np.array([value not in silent for value in values])
    held, short = lengths[spoken & (lengths > 2)], lengths <= 2
    counts = Counter(values[short])
    slips = short & np.array([counts[value] < len(held) / 2 or counts[value] == 1 for value in values])
    block = min(MIN_BLOCK, np.median(np.diff([*starts, len(cells)])) / 2) if len(starts) else MIN_BLOCK
    if not len(held) or np.median(held) < block:  # among pulses, only a hole in one is a slip
        slips &= np.r_[False, spoken[:-2] & (values[:-2] == values[2:]), False][: len(runs)] & (len(held) > 0)
    odd, cells = np.repeat(slips, lengths), cells.copy()
    for rows, own in zip(np.split(cells, starts), np.split(odd, starts), strict=True):
        if own.any() and not own.all():
            rows[:] = rows[np.maximum.accumulate(np.where(own, own.argmin(), np.arange(len(own))))]
    return cells


def column_markers(
    column: Column, trial_starts: Sequence[int] = (), breaks: Sequence[int] = (0,)
) -> tuple[list[Marker], bool]:
    """A marker where each run of one value begins, and whether the runs are blocks rather than pulses.

    A label that runs on into the next trial, or over one of the `breaks`, begins again there.
    """
    if column.numeric and not column.words and is_whole(column.values):
        codes = np.nan_to_num(column.values)
        steady = settled(codes.astype(np.int64))
        column = Column(column.heading, np.where(steady == codes, column.values, steady), {})
    cells = without_slips(column.cells(), trial_starts or breaks)
    for trial in np.split(cells, trial_starts)[1:]:  # a hole of any length in a trial of one label
        own = trial == trial[0]
        if own[-1] and own.mean() > 0.5 and marker_text(trial[0]) != "0" and np.all(trial[~own] == ""):
            trial[:] = trial[0]
    starts = np.union1d(run_starts(cells), breaks)
    texts = np.array([marker_text(cell) for cell in cells[starts]], object)
    lengths = np.diff(np.r_[starts, len(cells)])
    spoken = (texts != "") & (texts != "0")
    blocks = bool(spoken.any() and np.median(lengths[spoken]) >= MIN_BLOCK)
    found = dict(zip(starts.tolist(), texts, strict=True))
    if len(trial_starts):
        first = np.searchsorted(starts, trial_starts, "right") - 1
        last = np.searchsorted(starts, [*trial_starts[1:], len(cells)]) - 1
        blocks = blocks or bool(np.all(first == last))
        # Where trials hold phases, such as rest, cue and rest, a new number is no new block.
        phased = sum(spoken[a : b + 1].sum() > 1 for a, b in zip(first, last, strict=True))
        if blocks and phased <= 0.1 * len(first):
            runs = zip(trial_starts, first, last, strict=True)
            found |= {int(start): texts[a] for start, a, b in runs if spoken[a] or a == b}
    said = [(start, text) for start, text in sorted(found.items()) if text and (blocks or text != "0")]
    parts = ((start, text.split(":") if _JOINED.fullmatch(text) else [text]) for start, text in said)
    return [Marker(start, marker_text(code)) for start, codes in parts for code in codes], blocks


def at_their_times(markers: list[Marker], times: Column, clock: np.ndarray, sfreq: float) -> list[Marker]:
    """Moves the markers whose own time, in a column beside them, is not that of their row."""
    cells, moved = times.cells(), []
    for row, own in groupby(markers, sample_of):
        for marker, time in zip(own, chain(str(cells[row]).split(":"), repeat("")), strict=False):
            shift = ((parse_number(time.replace(",", ".")) or np.nan) - clock[row]) * sfreq
            moved.append(marker._replace(sample=row + round(shift)) if 1 < abs(shift) < sfreq else marker)
    return sorted(moved, key=sample_of)

"""The markers in a table's column: pulses, or a label on every row."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain, groupby, repeat

import numpy as np

from mibci.data.own.markers import Marker, marker_text, run_starts, settled
from mibci.data.own.read.content import is_whole
from mibci.data.own.read.table import Column
from mibci.data.own.read.text import parse_number

MIN_BLOCK = 64  # rows; a code that is held for fewer is a trigger pulse
_JOINED = re.compile(r"\d+(:\d+)+")


def _parts(text: str) -> list[str]:
    """OpenViBE joins the codes of one sample with colons. Unlike a time of day, they are mostly large."""
    parts = text.split(":")
    joined = _JOINED.fullmatch(text) and any(len(part) > 2 for part in parts)
    return [marker_text(part) for part in parts] if joined else [text]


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
    silent = ("",) if blocks else ("", "0")
    markers = [
        Marker(start, part)
        for start, text in sorted(found.items())
        if text not in silent
        for part in _parts(text)
    ]
    return markers, blocks


def at_their_times(markers: list[Marker], times: Column, clock: np.ndarray, sfreq: float) -> list[Marker]:
    """Moves the markers whose own time, in a column beside them, is not that of their row."""
    cells, moved = times.cells(), []
    for row, own in groupby(markers, lambda marker: marker.sample):
        for marker, time in zip(own, chain(str(cells[row]).split(":"), repeat("")), strict=False):
            shift = ((parse_number(time.replace(",", ".")) or np.nan) - clock[row]) * sfreq
            moved.append(marker._replace(sample=row + round(shift)) if 1 < abs(shift) < sfreq else marker)
    return sorted(moved, key=lambda marker: marker.sample)

"""Trials, sessions and subjects that are stacked in one table, told apart by a column or a clock."""

from dataclasses import replace

import numpy as np

from mibci.data.own.markers import Marker, marker_text, run_starts
from mibci.data.own.read.clock import read_clock
from mibci.data.own.read.column_markers import MIN_BLOCK, without_slips
from mibci.data.own.read.table import Column
from mibci.data.own.read.text import column_key
from mibci.data.own.recording import Recording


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


def filled_down(cells: np.ndarray) -> np.ndarray:
    """A subject or session may be written only where it begins, as in a merged cell, or be left out once."""
    rows = np.where(cells != "", np.arange(len(cells)), -1)
    above = cells[np.maximum.accumulate(rows.clip(0))]
    below = cells[np.minimum.accumulate(rows[::-1] % len(cells))[::-1]]
    return np.where((above == below) | (np.mean(rows < 0) >= 0.5), above, cells)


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

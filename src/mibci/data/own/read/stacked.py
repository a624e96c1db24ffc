"""Trials, sessions and subjects that are stacked in one table, told apart by a column or a clock."""

from dataclasses import replace

import numpy as np

from mibci.data.own.markers import Marker, marker_text, run_starts
from mibci.data.own.read.clock import read_clock
from mibci.data.own.read.column_markers import MIN_BLOCK, without_slips
from mibci.data.own.read.table import Column
from mibci.data.own.read.text import column_key
from mibci.data.own.recording import Recording


def _mended(stamps: np.ndarray, step: float) -> np.ndarray:
    """With a missing stamp taken from the next one, or at the end of a trial from the one before."""
    stamps = np.where(np.isfinite(stamps), stamps, np.nan)
    from_next, from_last = np.r_[stamps[1:], np.nan] - step, np.r_[np.nan, stamps[:-1]] + step
    guesses = np.where(from_next > np.nanmin(stamps) - step / 2, from_next, from_last)
    return np.where(np.isnan(stamps), guesses, stamps)


def _restarts(times: list[Column]) -> tuple[Column | None, np.ndarray]:
    """A clock that returns to one value again and again, and the rows at which it does."""
    for column in times:
        steps = np.diff(column.values[np.isfinite(column.values)]) if column.numeric else np.empty(0)
        if column.heading and np.any(steps < 0) and (step := float(np.median(steps))) > 0:
            stamps = _mended(column.values, step)
            rows = np.r_[0, np.flatnonzero(np.diff(stamps) < 0) + 1]
            if np.ptp(stamps[rows]) < step and abs(stamps[0]) < 1e5:
                return Column(column.heading, stamps, {}), rows
    return None, np.empty(0, int)


def filled_down(cells: np.ndarray) -> np.ndarray:
    """A subject or session may be written only where it begins, as in a merged cell, or be left out once."""
    rows = np.where(cells != "", np.arange(len(cells)), -1)
    above = cells[np.maximum.accumulate(rows.clip(0))]
    below = cells[np.minimum.accumulate(rows[::-1] % len(cells))[::-1]]
    return np.where((above == below) | (np.mean(rows < 0) >= 0.5), above, cells)


def owners_of(column: Column, times: list[Column]) -> np.ndarray:
    return filled_down(without_slips(column.cells(), _restarts(times)[1].tolist()))


def trial_starts(trial: Column | None, times: list[Column], breaks: list[int], named: bool) -> list[int]:
    """The first row of each trial. Unless the user `named` the column, short runs are taken for buffers."""
    clock, restarts = _restarts(times)
    if trial is None:
        # A clock also starts again at the `breaks` between subjects; and so do a time stamp's milliseconds.
        return restarts.tolist() if len(times) == 1 and set(restarts) - set(breaks) else []
    cells = without_slips(trial.cells(), restarts.tolist() or breaks)
    starts = np.union1d(run_starts(cells), breaks)
    texts = np.array([marker_text(cell) for cell in cells[starts]])
    between = (texts == "") | ((texts == "0") & (np.sum(texts == "0") >= max(3, len(texts) / 3)))
    long = np.median(np.diff(np.r_[starts, len(cells)])) >= MIN_BLOCK
    return starts[~between].tolist() if named or long or clock else []


def as_epochs(recording: Recording, length: int) -> Recording:
    """Of trials with one `length`, each marked in its first row or not at all."""
    signals = np.stack(np.split(recording.signals, recording.signals.shape[1] // length, axis=1))
    marked = {marker.sample // length: marker for marker in recording.markers}
    markers = [marked.get(trial, Marker(0, ""))._replace(sample=trial) for trial in range(len(signals))]
    stretches = [stretch._replace(start=stretch.start // length) for stretch in recording.stretches]
    return replace(recording, signals=signals, markers=markers, stretches=stretches, gaps=(), blocks=False)


def by_own_clocks(recording: Recording, times: list[Column], starts: list[int]) -> Recording:
    """If each trial has a clock of its own, as in MNE's data frames, that gives the rate and the cue."""
    clock, rows = _restarts(times)
    if clock is None or not np.array_equal(rows, starts):
        return recording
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
    recording = recording.noting(
        f"{len(starts)} trials, each with its cue where its own '{clock.heading}' is 0"
    )
    if np.ptp(lengths):
        markers = [marker._replace(sample=marker.sample - first) for marker in recording.markers]
        return replace(recording, markers=markers, blocks=False, cued=True)
    return replace(as_epochs(recording, int(lengths[0])), tmin=first / rate)

"""The samples of a stream so far, where some are missing, and their saving as a file.

A sample's lag is its time stamp minus its place in an even count. Amplifiers stamp late and in bursts, which
raises the lag for a moment. Lost samples raise it for good. So a jump is a gap only if the lag stays above
its recent range.
"""

import tempfile
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from mibci.atomic import written_aside
from mibci.decoding.sliding import Signal
from mibci.errors import UserError

_RECOVERY_SECONDS = 0.5  # of samples, in which late stamps must catch up
_HISTORY_SECONDS = 5.0  # over which the jitter is measured
_CERTAIN_SECONDS = 1.0  # a longer jump, either way, is a gap at once


class SignalBuffer(Signal):
    """Samples are numbered from the first one received. With `keep_seconds`, older ones are forgotten."""

    def __init__(self, n_channels: int, sfreq: float, keep_seconds: float | None = None) -> None:
        super().__init__(sfreq)
        self.end = 0  # the samples received
        self.start_time = 0.0
        self._keep = None if keep_seconds is None else round((keep_seconds + _HISTORY_SECONDS) * sfreq)
        self._values = np.empty((1024, n_channels), np.float32)
        self._times = np.empty(1024)

    def append(self, values: np.ndarray, times: np.ndarray) -> None:
        """Take (samples, channels) with a time stamp each."""
        if not self.end and len(times):
            self.start_time = float(times[0])
        self._make_room(len(times))
        rows = slice(self.end - self.first, self.end - self.first + len(times))
        self._values[rows], self._times[rows] = values, times
        self.end += len(times)
        self._find_gaps(final=False)

    def interrupt(self) -> None:
        """The connection ended: nothing more will catch up, and what follows is after a gap."""
        self._find_gaps(final=True)
        if self.end and self.end not in self.breaks[-1:]:
            self.breaks.append(self.end)

    def signals(self, start: int, stop: int) -> np.ndarray:
        return self._values[start - self.first : stop - self.first].T

    def time_of(self, sample: int) -> float:
        return float(self._times[sample - self.first])

    def onset_of(self, sample: int) -> float:
        return self.time_of(sample) - self.start_time

    def has_reached(self, time: float) -> bool:
        return self.settled > self.first and self.time_of(self.settled - 1) + 0.5 / self.sfreq >= time

    def sample_at(self, time: float) -> int | None:
        """The sample at a time, with the stamps' jitter averaged out. None where there is no signal."""
        edges = [self.first, *(b for b in self.breaks if self.first < b < self.settled), self.settled]
        half, reach = 0.5 / self.sfreq, max(1, round(self.sfreq))
        for start, stop in zip(edges[-2::-1], edges[:0:-1], strict=True):
            if start < stop and self.time_of(start) - half <= time <= self.time_of(stop - 1) + half:
                near = start + int(np.searchsorted(self._times[start - self.first : stop - self.first], time))
                lag = np.median(self._lags(max(start, near - reach), min(stop, near + reach)))
                return int(np.clip(round((time - lag) * self.sfreq), start, stop - 1))
        return None

    def _lags(self, start: int, stop: int) -> np.ndarray:
        return self._times[start - self.first : stop - self.first] - np.arange(start, stop) / self.sfreq

    def _find_gaps(self, final: bool) -> None:
        start, half = max(self.settled, 1), 0.5 / self.sfreq
        if start < self.end:
            steps = np.diff(self._lags(start - 1, self.end))
            for index in np.flatnonzero((steps > half) | (steps < -_CERTAIN_SECONDS)).tolist():
                sample, certain = start + index, abs(steps[index]) > _CERTAIN_SECONDS
                if sample in self.breaks[-1:]:
                    continue
                recovered_by = sample + max(2, round(_RECOVERY_SECONDS * self.sfreq))
                if not certain and not self._stays_late(sample, min(recovered_by, self.end)):
                    continue
                if not (certain or final or recovered_by <= self.end):
                    self.settled = sample
                    return
                self.breaks.append(sample)
        self.settled = self.end

    def _stays_late(self, sample: int, stop: int) -> bool:
        half = 0.5 / self.sfreq
        lowest = self._lags(sample, stop).min()
        since = max(self.first, sample - round(_HISTORY_SECONDS * self.sfreq) - 1, *self.breaks[-1:])
        before = self._lags(since, sample)
        if lowest <= before[-1] + half:
            return False
        if np.all(np.abs(np.diff(before)) < half / 2):  # even stamps show the loss of a single sample
            return True
        low, high = np.percentile(before, [10, 90])
        return bool(lowest > high + (high - low) + half)

    def _make_room(self, count: int) -> None:
        if self.end - self.first + count <= len(self._times):
            return
        first = self.first if self._keep is None else max(self.first, self.settled - self._keep)
        kept, held = slice(first - self.first, self.end - self.first), self.end - first
        values = np.empty((2 * (held + count), self._values.shape[1]), np.float32)
        times = np.empty(len(values))
        values[:held], times[:held] = self._values[kept], self._times[kept]
        self._values, self._times, self.first = values, times, first


def check_target(path: Path) -> None:
    """Before the block, since afterwards its signal would be lost."""
    if path.suffix != ".fif" or path.stem.endswith(("-epo", "_epo")):
        raise UserError(f"--save writes a continuous FIF file. Give a name such as {path.stem}_raw.fif.")
    if path.exists():
        raise UserError(f"{path} exists, and a recording is never overwritten. Give --save another name.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise UserError(f"--save cannot write in {path.parent}: {error.strerror}.") from error


def save_block(
    path: Path,
    buffer: SignalBuffer,
    channels: Sequence[str],
    cues: Sequence[tuple[float, str]],
    eog: Sequence[str] = (),
) -> tuple[Path, int]:
    """A FIF file that `dataset=files` reads from its path alone, with the cues' classes and each gap noted.

    Returns where it went, and the cues that have signal.
    """
    import mne

    placed = [(sample, label) for time, label in cues if (sample := buffer.sample_at(time)) is not None]
    marks = [*placed, *((sample, "BAD boundary") for sample in buffer.breaks if sample < buffer.end)]
    with mne.use_log_level("error"):
        info = mne.create_info(list(channels), buffer.sfreq, ["eog" if c in eog else "eeg" for c in channels])
        raw = mne.io.RawArray(buffer.signals(0, buffer.end).astype(np.float64) * 1e-6, info)
        raw.set_meas_date(datetime.now(UTC) - timedelta(seconds=buffer.end / buffer.sfreq))
        raw.set_annotations(mne.Annotations([s / buffer.sfreq for s, _ in marks], 0.0, [t for _, t in marks]))
        while path.exists():  # made by someone else during the block
            path = path.with_stem(f"{path.stem}_again")
        # A folder, since MNE splits a file of over 2 GB into parts that name each other.
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
            raw.save(Path(folder, path.name))
            for part in Path(folder).iterdir():
                with written_aside(path.with_name(part.name)) as aside:
                    part.rename(aside)
    return path, len(placed)

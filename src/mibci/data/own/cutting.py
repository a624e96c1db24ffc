"""Cutting a recording's trials at its cues, with their margins, and leaving out those without signal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from mibci.data.own.cues import Cue
from mibci.data.own.limits import check_values
from mibci.data.own.read.units import channel_amplitudes, median_amplitude
from mibci.data.own.recording import Recording
from mibci.data.shared_signal import SAMPLES, phases_of, shared_signal
from mibci.data.signal import Margins, Reach, Widened, resample
from mibci.errors import UserError

DEFAULT_TMAX = 4.0
ODD_RATIO = 200  # amplitudes further apart than this suggest different units


@dataclass(frozen=True, kw_only=True)
class FileTrials:
    """The trials of one file."""

    path: Path
    signals: np.ndarray  # (trials, channels, samples), float32 microvolts
    labels: np.ndarray  # text; '' where unknown
    numbers: np.ndarray  # each trial's place among the file's cues, from 1; those left out leave holes
    onsets: np.ndarray | None  # seconds from the file's first sample to each cue; None if it is epoched
    channels: tuple[str, ...]
    positions: np.ndarray | None
    sfreq: float
    recorded_sfreq: float
    tmin: float
    notes: tuple[str, ...]
    widened: Widened | None = None
    sessions: np.ndarray | None = None  # text: each trial's as its file names it inside, or ''
    n_eog: int = 0  # the last channels; they have no say in which trials are kept

    @property
    def eeg(self) -> np.ndarray:
        return self.signals[:, : len(self.channels) - self.n_eog]

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def only(self, wanted: np.ndarray) -> Self:
        return replace(
            self,
            signals=self.signals[wanted],
            labels=self.labels[wanted],
            numbers=self.numbers[wanted],
            onsets=None if self.onsets is None else self.onsets[wanted],
            sessions=None if self.sessions is None else self.sessions[wanted],
            widened=self.widened and self.widened[wanted],
        )

    def without(self, unwanted: np.ndarray, why: str) -> Self:
        """Leave out the trials of a mask, and say so."""
        if not unwanted.any():
            return self
        numbers = ", ".join(map(str, self.numbers[unwanted][:8])) + (", ..." if unwanted.sum() > 8 else "")
        return self.only(~unwanted).noting(
            f"{unwanted.sum()} of {len(unwanted)} trials left out: {why} (number {numbers})"
        )


def rate_of(recording: Recording) -> float:
    if recording.sfreq is not None:
        return recording.sfreq
    clock = recording.clock_rate
    hint = f" Its time stamps are uneven, and average {clock:.0f} rows a second." if clock else ""
    raise UserError(f"{recording.path.name} does not give its sampling rate.{hint} Set dataset.sfreq.")


def window_of(recording: Recording, tmin: float | None, tmax: float | None) -> tuple[float, float]:
    """Seconds from the cue. What is not given is the epoch's own edge, or 0 to 4 s in a continuous file."""
    start, stop = 0.0, DEFAULT_TMAX
    if recording.epoched:
        start = recording.tmin or 0.0
        stop = start + recording.signals.shape[-1] / rate_of(recording)
    start, stop = start if tmin is None else tmin, stop if tmax is None else tmax
    if not 2 <= (stop - start) * rate_of(recording) + 1e-6 < np.inf:
        raise UserError(
            f"The window from {start:g} to {stop:g} s is empty. Check dataset.tmin and dataset.tmax."
        )
    return start, stop


def _touching(starts: np.ndarray, length: int, spans: Sequence[tuple[int, int]]) -> np.ndarray:
    touching = np.zeros(len(starts), bool)
    for first, stop in spans:
        touching |= (starts < stop) & (starts + length > first)
    return touching


def too_short(recording: Recording, tmin: float, tmax: float) -> str | None:
    """Why the epochs end before the window does, if so."""
    rate, own, n_samples = rate_of(recording), recording.tmin or 0.0, recording.signals.shape[-1]
    if round((tmin - own) * rate) + round((tmax - tmin) * rate) <= n_samples:
        return None
    return f"it ends at {own + n_samples / rate:g} s, before dataset.tmax"


def _epoch_slice(recording: Recording, tmin: float, tmax: float, length: int) -> slice:
    rate, own, n_samples = rate_of(recording), recording.tmin or 0.0, recording.signals.shape[-1]
    first = round((tmin - own) * rate)
    if first < 0 or first + length > n_samples:
        hint = (
            " An array starts at the cue unless dataset.cue_at says otherwise."
            if first < 0 and recording.tmin is None
            else ""
        )
        raise UserError(
            f"The trials of {recording.path.name} run from {own:g} to {own + n_samples / rate:g} s, "
            f"which does not cover {tmin:g} to {tmax:g} s. "
            f"Check dataset.tmin, dataset.tmax and dataset.sfreq.{hint}"
        )
    return slice(first, first + length)


def cut(
    recording: Recording, cues: Sequence[Cue], tmin: float, tmax: float, sfreq: float | None = None
) -> FileTrials:
    """A trial per cue, at `sfreq`. Trials without whole, finite signal are left out with a note."""
    rate, name = rate_of(recording), recording.path.name
    sfreq, length = sfreq or rate, round((tmax - tmin) * rate)
    size = len(cues) * len(recording.channels) * round(length * max(1, sfreq / rate))
    check_values(f"The trials of {name}, from dataset.tmin to dataset.tmax,", size)
    samples = np.array([cue.sample for cue in cues], dtype=np.int64)
    trials = FileTrials(
        path=recording.path,
        signals=np.empty((len(cues), 0, 0), np.float32),
        labels=np.array([cue.label for cue in cues], dtype=str),
        numbers=np.arange(1, len(cues) + 1),
        onsets=None if recording.epoched else samples / rate,
        channels=recording.channels,
        positions=recording.positions,
        sfreq=sfreq,
        recorded_sfreq=rate,
        tmin=tmin,
        notes=recording.notes,
        sessions=np.array([recording.stretch_at(cue.sample).session for cue in cues], dtype=str),
        n_eog=recording.n_eog,
    )
    if recording.epoched:
        signals = recording.signals[samples, :, _epoch_slice(recording, tmin, tmax, length)]
    else:
        starts = samples + round(tmin * rate)
        outside = (starts < 0) | (starts + length > recording.signals.shape[1])
        trials = trials.without(outside, "the window runs past the start or end of the recording")
        broken = _touching(starts[trials.numbers - 1], length, recording.gaps)
        # After a splice between the cue and its window, the window is not where it should be.
        splices = [gap for gap in recording.gaps if gap[0] == gap[1]]
        lead = round(tmin * rate)
        if lead > 0:
            broken |= _touching(samples[trials.numbers - 1], lead + 1, splices)
        trials = trials.without(broken, "the recording has a gap in the window")
        starts = starts[trials.numbers - 1]
        if bad := _touching(starts, length, recording.bad_spans).sum():
            trials = trials.noting(f"{bad} trials touch a span marked as bad, and are kept")
        if recording.blocks:
            trials = trials.noting(
                "a label per row: each block of one label gives one trial, cued at its start"
            )
            changes = [(marker.sample, marker.sample) for marker in recording.markers]
            if mixed := _touching(samples[trials.numbers - 1], round(tmax * rate), changes).sum():
                trials = trials.noting(f"{mixed} trials run on into the next block: check dataset.tmax")
        signals = np.empty((len(starts), len(recording.channels), length), np.float32)
        for trial, start in enumerate(starts):
            signals[trial] = recording.signals[:, start : start + length]
    trials = _without_missing(replace(trials, signals=signals))
    if sfreq == rate or not len(trials.signals):
        return trials
    signals = resample(trials.signals, rate, sfreq)
    # Rounding at two rates can differ by a sample; files of every rate must give one length.
    wanted = round((tmax - tmin) * sfreq)
    signals = np.pad(signals[..., :wanted], [(0, 0), (0, 0), (0, max(0, wanted - signals.shape[-1]))], "edge")
    return replace(trials, signals=signals).noting(f"resampled from {rate:g} to {sfreq:g} Hz")


def with_margins(
    trials: FileTrials, recording: Recording, cues: Sequence[Cue], tmax: float, margins: Margins
) -> FileTrials:
    """The trials that `cut` made of these cues, with `widened` filled in."""
    if not any(margins) or not len(trials.signals):
        return trials
    rate, samples = trials.recorded_sfreq, np.array([cues[number - 1].sample for number in trials.numbers])
    length = round((tmax - trials.tmin) * rate)
    reach = Reach.of(margins, length, rate, trials.signals.shape[-1], trials.sfreq)
    n_eeg = trials.eeg.shape[1]
    if not np.isfinite(eog := recording.signals[..., n_eeg:, :]).all():  # it must not end the EEG's margins
        filled = np.concatenate([recording.eeg, np.nan_to_num(eog, posinf=0, neginf=0)], axis=-2)
        recording = replace(recording, signals=filled)
    wide = widened(recording, samples, trials.tmin, reach)
    wide.signals[:, n_eeg:][~trials.signals[:, n_eeg:].any(axis=-1)] = 0
    return replace(trials, widened=wide)


def _without_missing(trials: FileTrials) -> FileTrials:
    missing = ~np.isfinite(trials.signals).all(axis=-1)  # (trials, channels)
    n_eeg = trials.eeg.shape[1]
    trials.signals[:, n_eeg:][missing[:, n_eeg:]] = 0  # so that asking for the EOG costs no trial
    missing[:, n_eeg:] = False
    if not missing.any():
        return trials
    names = np.array(trials.channels)
    if len(missing) > 1 and (always := missing.all(axis=0)).any():
        raise UserError(
            f"{trials.path.name} has NaN or infinite values in every trial of {', '.join(names[always])}. "
            "Choose the other channels with dataset.channels."
        )
    return trials.without(
        missing.any(axis=1), f"NaN or infinite values in {', '.join(names[missing.any(axis=0)])}"
    )


def widened(recording: Recording, samples: np.ndarray, tmin: float, reach: Reach) -> Widened:
    """For the trials cued at `samples`, or in the epochs of those numbers."""
    size = len(samples) * len(recording.channels) * max(reach.total, reach.n_samples)
    check_values(f"The trials of {recording.path.name}, with preprocess.margin,", size)
    if recording.epoched:
        return _of_epochs(recording, samples, tmin, reach)
    starts, end = (samples + round(tmin * reach.rate)).tolist(), recording.signals.shape[1]
    bounds = [(start, *reach.bounds(start, 0, end, recording.gaps)) for start in starts]
    return Widened.cut(reach, ((recording.signals[:, low:high], low, start) for start, low, high in bounds))


def _of_epochs(recording: Recording, numbers: np.ndarray, tmin: float, reach: Reach) -> Widened:
    own, rate, n_samples = recording.tmin or 0.0, reach.rate, recording.signals.shape[-1]
    start = round((tmin - own) * rate)
    if start < reach.before or start - reach.before + reach.total > n_samples:
        first = tmin - reach.before / rate
        raise UserError(
            f"{recording.path.name} holds cut trials from {own:g} to {own + n_samples / rate:g} s, and "
            f"preprocess.margin needs signal from {first:g} to {first + reach.total / rate:g} s. Use the "
            "continuous recording or longer trials; in training, a lower preprocess.margin or a narrower "
            "window (dataset.tmin, dataset.tmax) will do too."
        )
    trials = Widened.cut(reach, ((recording.signals[number], 0, start) for number in numbers))
    chain, origin = _chains_of(np.nan_to_num(recording.eeg), rate)
    return replace(trials, spans=np.c_[chain[numbers], trials.spans[:, 1:] + origin[numbers, None] / rate])


def _chains_of(epochs: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Epochs that were cut from one recording can overlap: each one's chain, and its first sample in it."""
    chain, origin = np.arange(len(epochs)), np.zeros(len(epochs))
    pairs, _ = shared_signal({SAMPLES: phases_of(epochs, rate)[SAMPLES]}, rate, np.zeros(len(epochs), int))
    for first, second, lag in zip(*pairs, strict=True):
        if (moved := chain == chain[second])[first]:
            continue
        origin[moved] += origin[first] + lag - origin[second]
        chain[moved] = chain[first]
    return chain, origin


def check_signals(trials: FileTrials) -> FileTrials:
    """Leave out trials without any signal, and name flat channels and channels of another scale."""
    if not len(trials.signals):
        return trials
    flat = np.ptp(trials.eeg, axis=-1) == 0  # (trials, channels)
    if flat.all():
        raise UserError(
            f"Every channel of {trials.path.name} is flat in every trial. Check dataset.channels."
        )
    dead = flat.all(axis=1)
    trials, flat, names = (
        trials.without(dead, "every channel is flat"),
        flat[~dead],
        np.array(trials.channels[: flat.shape[1]]),
    )
    always = flat.all(axis=0)
    if always.any():
        trials = trials.noting(
            f"flat, but kept unless dataset.channels leaves them out: {', '.join(names[always])}"
        )
    if (sometimes := flat.any(axis=0) & ~always).any():
        trials = trials.noting(
            f"flat in {flat[:, sometimes].any(axis=1).sum()} trials: {', '.join(names[sometimes])}"
        )
    amplitudes = channel_amplitudes(trials.eeg)
    usual = median_amplitude(amplitudes)
    odd = (amplitudes > usual * ODD_RATIO) | ((amplitudes > 0) & (amplitudes < usual / ODD_RATIO))
    if odd.any():
        trials = trials.noting(f"far larger or smaller than the other channels: {', '.join(names[odd])}")
    return trials

"""Cutting a recording's trials at its cues, with their margins, and leaving out those without signal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mibci.data.own.cues import Cue
from mibci.data.own.limits import check_values
from mibci.data.own.read.units import ODD_RATIO, channel_amplitudes, median_amplitude
from mibci.data.own.recording import FileSignals, Recording
from mibci.data.shared_signal import SAMPLES, phases_of, shared_signal
from mibci.data.signal import Margins, Reach, Widened, resample
from mibci.errors import UserError

DEFAULT_TMAX = 4.0


@dataclass(frozen=True, kw_only=True)
class FileTrials(FileSignals):
    """The trials of one file, in microvolts."""

    labels: np.ndarray  # text; '' where unknown
    numbers: np.ndarray  # each trial's place among the file's cues, from 1; those left out leave holes
    samples: np.ndarray  # of the cues; in an epoched file, the indices of the trials
    onsets: np.ndarray | None  # seconds from the file's first sample to each cue; None if it is epoched
    sessions: np.ndarray  # text: each trial's as its file names it inside, or ''
    sfreq: float
    recorded_sfreq: float
    tmin: float
    widened: Widened | None = None

    def only(self, wanted: np.ndarray) -> Self:
        per_trial = ("signals", "labels", "numbers", "samples", "onsets", "sessions", "widened")
        return replace(self, **{n: own[wanted] for n in per_trial if (own := getattr(self, n)) is not None})

    def without(self, unwanted: np.ndarray, why: str) -> Self:
        """Leave out the trials of a mask, and say so."""
        numbers = ", ".join(map(str, self.numbers[unwanted][:8])) + (", ..." if unwanted.sum() > 8 else "")
        note = f"{unwanted.sum()} of {len(unwanted)} trials left out: {why} (number {numbers})"
        return self.only(~unwanted).noting(note) if unwanted.any() else self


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
        window = f"{start:g} to {stop:g} s"
        raise UserError(f"The window from {window} is empty. Check dataset.tmin and dataset.tmax.")
    return start, stop


def cut(
    recording: Recording,
    cues: Sequence[Cue],
    window: tuple[float, float],
    sfreq: float | None,
    margins: Margins,
) -> FileTrials:
    """A trial per cue, at `sfreq`. Trials without whole, finite signal are left out with a note."""
    rate, (tmin, tmax) = rate_of(recording), window
    sfreq, length = sfreq or rate, round((tmax - tmin) * rate)
    size = len(cues) * len(recording.channels) * round(length * max(1, sfreq / rate))
    check_values(f"The trials of {recording.path.name}, from dataset.tmin to dataset.tmax,", size)
    samples = np.array([cue.sample for cue in cues], dtype=np.int64)
    trials = FileTrials(
        **{name: getattr(recording, name) for name in ("path", "channels", "positions", "n_eog", "notes")},
        bad=recording.bad,
        signals=np.empty((len(cues), 0, 0), np.float32),
        labels=np.array([cue.label for cue in cues], dtype=str),
        numbers=np.arange(1, len(cues) + 1),
        samples=samples,
        onsets=None if recording.epoched else samples / rate,
        sessions=np.array([recording.stretch_at(cue.sample).session for cue in cues], dtype=str),
        sfreq=sfreq,
        recorded_sfreq=rate,
        tmin=tmin,
    )
    trials = _without_missing((_of_epochs if recording.epoched else _of_continuous)(trials, recording, tmax))
    if not len(trials.signals):
        return trials
    if sfreq != rate:
        signals = resample(trials.signals, rate, sfreq, round((tmax - tmin) * sfreq))
        trials = replace(trials, signals=signals).noting(f"resampled from {rate:g} to {sfreq:g} Hz")
    trials = _without_flat(trials)
    return _with_margins(trials, recording, length, margins) if any(margins) else trials


def _of_epochs(trials: FileTrials, recording: Recording, tmax: float) -> FileTrials:
    rate, own, n_samples = trials.recorded_sfreq, recording.tmin or 0.0, recording.signals.shape[-1]
    first, length = round((trials.tmin - own) * rate), round((tmax - trials.tmin) * rate)
    if first < 0 or first + length > n_samples:
        hint = " An array starts at the cue unless dataset.cue_at says otherwise."
        raise UserError(
            f"The trials of {recording.path.name} run from {own:g} to {own + n_samples / rate:g} s, "
            f"which does not cover {trials.tmin:g} to {tmax:g} s. Check dataset.tmin, dataset.tmax and "
            f"dataset.sfreq.{hint if first < 0 and recording.tmin is None else ''}"
        )
    return replace(trials, signals=recording.signals[trials.samples, :, first : first + length])


def _of_continuous(trials: FileTrials, recording: Recording, tmax: float) -> FileTrials:
    rate = trials.recorded_sfreq
    lead, length = round(trials.tmin * rate), round((tmax - trials.tmin) * rate)
    outside = (trials.samples + lead < 0) | (trials.samples + lead + length > recording.signals.shape[1])
    trials = trials.without(outside, "the window runs past the start or end of the recording")
    broken = _touching(trials.samples + lead, length, recording.gaps)
    if lead > 0:  # after a splice between the cue and its window, the window is not where it should be
        broken |= _touching(trials.samples, lead + 1, [gap for gap in recording.gaps if gap[0] == gap[1]])
    trials = trials.without(broken, "the recording has a gap in the window")
    if bad := _touching(trials.samples + lead, length, recording.bad_spans).sum():
        trials = trials.noting(f"{bad} trials touch a span marked as bad, and are kept")
    if recording.blocks:
        trials = trials.noting("a label per row: each block of one label gives one trial, cued at its start")
        changes = [(marker.sample, marker.sample) for marker in recording.markers]
        if mixed := _touching(trials.samples, round(tmax * rate), changes).sum():
            trials = trials.noting(f"{mixed} trials run on into the next block: check dataset.tmax")
    signals = [recording.signals[:, start : start + length] for start in trials.samples + lead]
    return replace(trials, signals=np.array(signals, np.float32).reshape(-1, len(trials.channels), length))


def _touching(starts: np.ndarray, length: int, spans: Sequence[tuple[int, int]]) -> np.ndarray:
    touching = np.zeros(len(starts), bool)
    for first, stop in spans:
        touching |= (starts < stop) & (starts + length > first)
    return touching


def _without_missing(trials: FileTrials) -> FileTrials:
    eog = trials.signals[:, trials.eeg.shape[1] :]
    eog[~np.isfinite(eog).all(axis=-1)] = 0  # so that asking for the EOG costs no trial
    missing, names = ~np.isfinite(trials.signals).all(axis=-1), np.array(trials.channels)
    if len(missing) > 1 and (always := missing.all(axis=0)).any():
        raise UserError(
            f"{trials.path.name} has NaN or infinite values in every trial of {', '.join(names[always])}. "
            "Choose the other channels with dataset.channels."
        )
    why = f"NaN or infinite values in {', '.join(names[missing.any(axis=0)])}"
    return trials.without(missing.any(axis=1), why)


def _without_flat(trials: FileTrials) -> FileTrials:
    """Leave out trials without any signal, and name flat channels and channels of another scale."""
    flat, file = np.ptp(trials.eeg, axis=-1) == 0, trials.path.name  # (trials, channels)
    if flat.all():
        raise UserError(f"Every channel of {file} is flat in every trial. Check dataset.channels.")
    trials, flat = trials.without(flat.all(axis=1), "every channel is flat"), flat[~flat.all(axis=1)]
    names, always = np.array(trials.channels[: flat.shape[1]]), flat.all(axis=0)
    usual = median_amplitude(amplitudes := channel_amplitudes(trials.eeg))
    odd = (amplitudes > usual * ODD_RATIO) | ((amplitudes > 0) & (amplitudes < usual / ODD_RATIO))
    findings = {
        "flat, but kept unless dataset.channels leaves them out": always,
        f"flat in {flat[:, ~always].any(axis=1).sum()} trials": flat.any(axis=0) & ~always,
        "far larger or smaller than the other channels": odd,
    }
    return trials.noting(*(f"{what}: {', '.join(names[own])}" for what, own in findings.items() if own.any()))


def _with_margins(trials: FileTrials, recording: Recording, length: int, margins: Margins) -> FileTrials:
    """`length` is that of a trial, at the recording's rate."""
    rate, n_eeg, signals = trials.recorded_sfreq, trials.eeg.shape[1], recording.signals
    reach = Reach.of(margins, length, rate, trials.signals.shape[-1], trials.sfreq)
    size = len(trials.samples) * len(trials.channels) * max(reach.total, reach.n_samples)
    check_values(f"The trials of {trials.path.name}, with preprocess.margin,", size)
    if not np.isfinite(eog := signals[..., n_eeg:, :]).all():  # it must not end the EEG's margins
        signals = np.concatenate([recording.eeg, np.nan_to_num(eog, posinf=0, neginf=0)], axis=-2)
    own, end = recording.tmin or 0.0, signals.shape[-1]
    lead, first = round((trials.tmin - own) * rate), trials.tmin - reach.before / rate
    if not recording.epoched:
        wide = Widened.around(reach, signals, (trials.samples + lead).tolist(), recording.gaps)
    elif lead < reach.before or lead - reach.before + reach.total > end:
        raise UserError(
            f"{trials.path.name} holds cut trials from {own:g} to {own + end / rate:g} s, and "
            f"preprocess.margin needs signal from {first:g} to {first + reach.total / rate:g} s. Use the "
            "continuous recording or longer trials; in training, a lower preprocess.margin or a narrower "
            "window (dataset.tmin, dataset.tmax) will do too."
        )
    else:
        wide = Widened.cut(reach, ((signals[number], 0, lead) for number in trials.samples))
        chain, origin = (of_all[trials.samples] for of_all in _chains_of(np.nan_to_num(recording.eeg), rate))
        wide = replace(wide, spans=np.c_[chain, wide.spans[:, 1:] + origin[:, None] / rate])
    wide.signals[:, n_eeg:][~trials.signals[:, n_eeg:].any(axis=-1)] = 0
    return replace(trials, widened=wide)


def _chains_of(epochs: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Epochs that were cut from one recording can overlap: each one's chain, and its first sample in it."""
    chain, origin = np.arange(len(epochs)), np.zeros(len(epochs))
    pairs, _ = shared_signal({SAMPLES: phases_of(epochs, rate)[SAMPLES]}, rate, np.zeros(len(epochs), int))
    for first, second, lag in zip(*pairs, strict=True):
        if not (moved := chain == chain[second])[first]:
            origin[moved] += origin[first] + lag - origin[second]
            chain[moved] = chain[first]
    return chain, origin

"""A trial's samples: their rate, the margins in which a filter settles, and what describes them."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from typing import Any, Self

import numpy as np

Margins = tuple[float, float]  # seconds before and after a trial's window
NO_MARGINS: Margins = (0.0, 0.0)
MIRRORED = "lack part of preprocess.margin at an end or a gap of the signal, so that part is mirrored"


def resampled_length(n_samples: int, sfreq: float, target: float) -> int:
    return round(n_samples * target / sfreq)


def resample(signals: np.ndarray, sfreq: float, target: float, length: int | None = None) -> np.ndarray:
    """The last axis at another rate, from its own samples. Sources, preprocessing and decoders share this.

    Rounding at two rates can differ by a sample, so `length` says how many there must be.
    """
    if sfreq != target:
        from scipy.signal import resample_poly

        ratio = Fraction(target / sfreq).limit_denominator(2000)
        # Without the offset removed, the filter's ripple would turn it into a tone.
        offset = signals.mean(axis=-1, keepdims=True, dtype=np.float64)
        changed = resample_poly(signals - offset, ratio.numerator, ratio.denominator, axis=-1, padtype="line")
        changed = _of_length(changed, resampled_length(signals.shape[-1], sfreq, target))
        signals = (changed + offset).astype(np.float32)
    return signals if length is None else _of_length(signals, length)


def _of_length(signals: np.ndarray, length: int) -> np.ndarray:
    missing = max(0, length - signals.shape[-1])
    return np.pad(signals[..., :length], [(0, 0)] * (signals.ndim - 1) + [(0, missing)], mode="edge")


def margin_samples(margins: Margins, sfreq: float) -> tuple[int, int]:
    """Rounded down, so that no margin is wider than was asked for."""
    return int(margins[0] * sfreq + 1e-6), int(margins[1] * sfreq + 1e-6)


@dataclass(frozen=True)
class Reach:
    """The samples of a recording that make one widened trial. Training, files and streams all cut by it."""

    before: int  # from the first of them to the window
    length: int  # of the window
    total: int
    rate: float  # of the recording
    sfreq: float  # of the trials
    n_samples: int  # of the widened trial, at `sfreq`

    @classmethod
    def of(cls, margins: Margins, length: int, rate: float, n_samples: int, sfreq: float) -> Self:
        """For a window of `length` samples at `rate`, which become `n_samples` at `sfreq`."""
        before, after = margin_samples(margins, sfreq)
        whole = before + n_samples + after
        return cls(round(before * rate / sfreq), length, round(whole * rate / sfreq), rate, sfreq, whole)

    def bounds(
        self, start: int, low: int, high: int, gaps: Iterable[tuple[int, int]] = ()
    ) -> tuple[int, int]:
        """What the window at `start` needs, within `low` to `high` and short of any gap."""
        stop = start + self.length
        low, high = max(low, start - self.before), min(high, max(stop, start - self.before + self.total))
        for first, last in gaps:
            low = max(low, last) if last <= start else low
            high = min(high, first) if first >= stop else high
        return low, high

    def widen(self, stretch: np.ndarray, start: int) -> tuple[np.ndarray, int, int]:
        """(channels, total) about the window at `start` of `stretch`, and the bounds of the real part.

        A margin ends at the first value that is not finite. The real part is mirrored to fill it.
        """
        missing = np.flatnonzero(~np.isfinite(stretch).all(axis=0)).tolist()
        low, high = self.bounds(start, 0, stretch.shape[1], ((at, at + 1) for at in missing))
        lead = self.before - (start - low)
        filled = np.pad(
            stretch[:, low:high], [(0, 0), (lead, max(0, self.total - lead - high + low))], "reflect"
        )
        return filled[:, : self.total], low, high


@dataclass(frozen=True)
class Widened:
    """Trials with their margins, and where they lie."""

    signals: np.ndarray  # (trials, channels, samples), float32 microvolts
    # (trials, 5): the recording's number; then, in seconds, where the real signal starts, where the window
    # starts and ends, and where the real signal ends. Trials of different recordings share no signal.
    spans: np.ndarray
    mirrored: np.ndarray  # the trials that lack some of their margins

    @classmethod
    def cut(cls, reach: Reach, stretches: Iterable[tuple[np.ndarray, int, int]]) -> Self:
        """From one recording: each trial's signal, the sample at which that begins, and its window's."""
        signals, spans, mirrored = [], [], []
        for stretch, origin, start in stretches:
            trial, low, high = reach.widen(stretch, start - origin)
            signals.append(resample(trial.astype(np.float32), reach.rate, reach.sfreq, reach.n_samples))
            spans.append((0, origin + low, start, start + reach.length, origin + high))
            mirrored.append(high - low < reach.total)
        return cls(np.stack(signals), np.array(spans) / reach.rate, np.array(mirrored))

    @classmethod
    def around(
        cls, reach: Reach, signal: np.ndarray, starts: Iterable[int], gaps: Sequence[tuple[int, int]] = ()
    ) -> Self:
        """The windows at `starts` of a recording that is in memory."""
        bounds = ((start, *reach.bounds(start, 0, signal.shape[1], gaps)) for start in starts)
        return cls.cut(reach, ((signal[:, low:high], low, start) for start, low, high in bounds))

    @classmethod
    def apart(cls, signals: np.ndarray) -> Self:
        """Trials that are each a recording of their own."""
        spans = np.zeros((len(signals), 5))
        spans[:, 0] = np.arange(len(signals))
        return cls(signals, spans, np.zeros(len(signals), bool))

    @classmethod
    def join(cls, parts: Sequence["Widened"]) -> Self:
        """Parts that share no recording."""
        spans, count = [part.spans.copy() for part in parts], 0
        for span in spans:
            span[:, 0] += count
            count = span[:, 0].max(initial=count) + 1
        signals, mirrored = [part.signals for part in parts], [part.mirrored for part in parts]
        return cls(np.concatenate(signals), np.concatenate(spans), np.concatenate(mirrored))

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(self.signals[rows], self.spans[rows], self.mirrored[rows])

    def pick(self, channels: Sequence[int]) -> Self:
        return replace(self, signals=self.signals[:, channels])


def gap_crossed(spans: np.ndarray, train: np.ndarray, test: np.ndarray) -> float | None:
    """The least seconds between a training and a test window of which one's margin enters the other."""
    rows = np.concatenate([train, test])
    order = np.lexsort((spans[rows, 2], spans[rows, 0]))
    tested, (recording, low, start, stop, high) = order >= len(train), spans[rows[order]].T
    parted = (recording[1:] == recording[:-1]) & (tested[1:] != tested[:-1])
    crossed = parted & ((low[1:] < stop[:-1] - 1e-9) | (high[:-1] > start[1:] + 1e-9))
    return float((start[1:] - stop[:-1])[crossed].min()) if crossed.any() else None


@dataclass(frozen=True)
class SignalInfo:
    """What a data set's trials share. Stored with every unit and decoder, to say what input it takes."""

    channels: tuple[str, ...]
    classes: tuple[str, ...]
    sfreq: float
    tmin: float
    n_samples: int
    positions: tuple[tuple[float, ...], ...] | None  # of the EEG channels
    recorded_sfreq: float | None
    eog: tuple[str, ...] = ()  # the last of `channels`

    @property
    def eeg(self) -> tuple[str, ...]:
        """The channels before the EOG: those that a model sees."""
        return self.channels[: len(self.channels) - len(self.eog)]

    @property
    def tmax(self) -> float:
        return self.tmin + self.n_samples / self.sfreq

    def widened(self, margins: Margins) -> Self:
        before, after = margin_samples(margins, self.sfreq)
        return replace(self, tmin=self.tmin - before / self.sfreq, n_samples=before + self.n_samples + after)

    def without_eog(self) -> Self:
        return replace(self, channels=self.eeg, eog=())

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key != "eog" or value}

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> Self:
        positions = values["positions"] and tuple(tuple(point) for point in values["positions"])
        changed: dict[str, Any] = {"positions": positions}
        changed.update({key: tuple(values[key]) for key in ("channels", "classes", "eog") if key in values})
        return cls(**values | changed)

"""Decoding the windows of a continuous signal. A live stream and a replayed recording share all of it."""

import time
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from copy import copy
from itertools import islice, takewhile

import numpy as np

from mibci.data.channels import find_channels
from mibci.data.own.read.units import seem_microvolts
from mibci.data.signal import Reach, resample
from mibci.decoding.decoder import Decoder, calls_of, decoded_window
from mibci.decoding.predict import Answer
from mibci.errors import UserError
from mibci.preprocessing.fitted import covariances
from mibci.transfer.adaptation import RecordingSoFar

_BATCH_VALUES = 1_000_000
Due = tuple[int, int]  # a window's number and its first sample


class Signal(ABC):
    """Samples are numbered from 0, and missing ones have no number."""

    def __init__(self, sfreq: float) -> None:
        self.sfreq = sfreq
        self.first = 0  # the oldest sample that is held
        self.settled = 0  # every gap before this sample is known
        self.breaks: list[int] = []  # the samples that follow a gap

    @abstractmethod
    def signals(self, start: int, stop: int) -> np.ndarray:
        """(channels, samples) in microvolts, of an unbroken stretch."""

    @abstractmethod
    def onset_of(self, sample: int) -> float:
        """Seconds from the signal's start."""

    def is_whole(self, start: int, stop: int) -> bool:
        return start >= self.first and bisect_right(self.breaks, start) == bisect_right(self.breaks, stop - 1)

    def unbroken(self, sample: int) -> tuple[int, int | None]:
        """The first sample held of the stretch that has this one, and the gap that ends it, if one has."""
        index = bisect_right(self.breaks, sample)
        gap = self.breaks[index] if index < len(self.breaks) else None
        return max(self.first, self.breaks[index - 1] if index else 0), gap


def require_causal(decoder: Decoder) -> None:
    if decoder.alignment == "all":
        raise UserError(
            "This decoder aligns each trial by later ones (preprocess.alignment=all), which a live stream "
            "does not have yet, and a replay must not use. Train it with preprocess.alignment=past or train."
        )


def warm_up(decoder: Decoder, sfreq: float) -> None:
    """The first call imports libraries and designs filters, which would delay the first command."""
    shape = (len(decoder.channels), round((decoder.tmax - decoder.tmin) * sfreq))
    noise = np.random.default_rng(0).normal(0, 10, shape)
    for _ in range(2):
        decoder.predict_proba(noise, sfreq=sfreq, reference=decoder.new_reference())


class _Glance(RecordingSoFar):
    """Each window is answered as if it alone came next, and leaves no trace."""

    def __init__(self, so_far: RecordingSoFar) -> None:
        vars(self).update(vars(so_far))

    def add(self, x: np.ndarray) -> np.ndarray:
        return (self.total + covariances(x)) / (self.count + 1)

    def catch_up(self) -> None:
        pass


class WindowDecoder:
    """Answers in time order, from what the `signal` holds so far. `reference` is what came before it."""

    def __init__(
        self, decoder: Decoder, signal: Signal, channels: Sequence[str], reference: RecordingSoFar
    ) -> None:
        self.decoder, self.signal, self.reference = decoder, signal, reference
        self.skipped: Counter[str] = Counter()  # by reason
        window, rate = decoded_window(decoder), signal.sfreq
        # In samples: from a cue to its window, the window, and from its start to the end of its margin.
        self.offset, self.length = round(window.tmin * rate), round((window.tmax - window.tmin) * rate)
        self._reach = reach = Reach.of(decoder.margins, self.length, rate, window.n_samples, window.sfreq)
        self.wait = max(self.length, reach.total - reach.before) if decoder.margins[1] else self.length
        self.batch = max(1, _BATCH_VALUES // (len(decoder.channels) * max(reach.total, reach.n_samples)))
        self._rows = find_channels(decoder.channels, channels, "The stream")
        self._count = self._next_start = self._learnt_until = 0

    def sliding(self, stride: int, batch: int = 1, newest_only: bool = False) -> Iterator[Answer]:
        """The windows that have become whole since the last call, `stride` samples apart.

        Only those that do not overlap are remembered. So each sample counts once, and the stride shapes
        neither the reference nor adaptation.
        """
        while due := list(islice(self._due(stride, newest_only), batch)):
            began = time.perf_counter()
            trials, at = self._trials([start for _, start in due]), 0
            # The decoder's checks judge a batch as a whole, so a doubtful window goes alone.
            sound = self._seem_sound(trials) if len(due) > 1 else [False]
            while at < len(due):
                alike = takewhile(lambda i: sound[i] and not self._is_news(due[i][1]), range(at, len(due)))  # noqa: B023
                part = slice(at, at + max(1, len(list(alike))))
                yield from self._answers(due[part], trials[part], self._is_news(due[at][1]), began)
                at, began = part.stop, time.perf_counter()

    def one(self, number: int, start: int) -> Iterator[Answer]:
        """A trial's window, unless it cannot be decoded. It is remembered."""
        began = time.perf_counter()
        return self._answers([(number, start)], self._trials([start]), True, began)

    def has_arrived(self, start: int) -> bool:
        """Whether the window at `start` is in, and its margin too unless a gap has cut that short."""
        stop, gap = start + self.wait, self.signal.unbroken(start)[1]
        return max(start + self.length, stop if gap is None else min(stop, gap)) <= self.signal.settled

    def skip(self, number: int, reason: str) -> None:
        self.skipped[reason] += 1

    def passed_gap(self) -> None:
        """For a subclass that tells of it."""

    def _due(self, stride: int, newest_only: bool) -> Iterator[Due]:
        signal = self.signal
        while self.has_arrived(start := self._next_start):
            if not signal.is_whole(start, start + self.length):
                self._next_start = min(b for b in (signal.first, *signal.breaks) if b > start)
                self.passed_gap()
                continue
            self._count, self._next_start = self._count + 1, start + stride
            if newest_only and self.has_arrived(self._next_start):
                self.skipped["a newer one was due"] += 1
            else:
                yield self._count, start

    def _is_news(self, start: int) -> bool:
        return calls_of(self.decoder).follows and start >= self._learnt_until

    def _trials(self, starts: Sequence[int]) -> np.ndarray:
        """At the signal's rate; or, with margins, at the decoder's."""
        signal, reach, trials = self.signal, self._reach, []
        if not any(self.decoder.margins):
            return np.stack([signal.signals(start, start + self.length)[self._rows] for start in starts])
        for start in starts:
            first, gap = signal.unbroken(start)
            low, high = reach.bounds(start, first, signal.settled if gap is None else gap)
            trials.append(reach.widen(signal.signals(low, high)[self._rows], start - low)[0])
        with np.errstate(invalid="ignore"):  # the decoder names the channel
            return resample(np.stack(trials), reach.rate, reach.sfreq, reach.n_samples)

    def _seem_sound(self, trials: np.ndarray) -> Sequence[bool]:
        eeg, eog = np.split(trials, [len(self._rows) - len(self.decoder.eog)], axis=1)
        moves = (eog != eog[..., :1]).any(axis=(1, 2)) if eog.size else True
        return (np.isfinite(trials).all(axis=(1, 2)) & seem_microvolts(eeg) & moves).tolist()

    def _answers(
        self, due: Sequence[Due], trials: np.ndarray, remember: bool, began: float
    ) -> Iterator[Answer]:
        reference = copy(self.reference) if remember else _Glance(self.reference)
        rate = self.decoder.sfreq if any(self.decoder.margins) else self.signal.sfreq
        try:
            probabilities = self.decoder.predict_proba(trials, sfreq=rate, reference=reference)
        except UserError as error:
            if len(due) == 1:
                return self.skip(due[0][0], str(error).rstrip("."))
            for window, trial in zip(due, trials, strict=True):
                yield from self._answers([window], trial[None], remember, time.perf_counter())
            return None
        if remember:
            self.reference, self._learnt_until = reference, due[0][1] + self.length
        seconds = (time.perf_counter() - began) / len(due)
        for (number, start), own in zip(due, probabilities, strict=True):
            yield Answer(number, self.signal.onset_of(start), "", own, seconds)
        return self.reference.catch_up()  # once the answer is out, so that learning does not delay it

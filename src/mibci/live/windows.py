"""Decoding the windows of a growing buffer: at cues, or at a fixed step."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from copy import copy

import numpy as np

from mibci.data.channels import find_channels
from mibci.data.signal import Reach, resample
from mibci.decoding.decoder import Decoder, decoded_window
from mibci.decoding.predict import Answer
from mibci.errors import UserError
from mibci.live.buffer import SignalBuffer
from mibci.news import say
from mibci.transfer.adaptation import RecordingSoFar


def require_live(decoder: Decoder) -> None:
    if decoder.alignment == "all":
        raise UserError(
            "This decoder aligns each trial by later ones (preprocess.alignment=all), which a live stream "
            "does not have yet. Train it with preprocess.alignment=past or train."
        )


class LiveDecoder:
    """With `step` it decodes a window every so many seconds; otherwise one per `cue`.

    A sliding decoder that falls behind goes on with the newest window, unless it must decode `every_window`.
    """

    def __init__(
        self,
        decoder: Decoder,
        buffer: SignalBuffer,
        channels: Sequence[str],
        step: float | None = None,
        every_window: bool = False,
        reference: RecordingSoFar | None = None,
    ) -> None:
        self.decoder, self.buffer = decoder, buffer
        self.skipped = 0
        self._rows = find_channels(decoder.channels, channels, "The stream")
        window, rate = decoded_window(decoder), buffer.sfreq
        self._offset, self._length = round(window.tmin * rate), round((window.tmax - window.tmin) * rate)
        self._reach = Reach.of(decoder.margins, self._length, rate, window.n_samples, window.sfreq)
        self._stride = None if step is None else max(1, round(step * buffer.sfreq))
        self._every_window = every_window
        self._cues: deque[tuple[int, float, str]] = deque()
        self._count = self._next_start = self._reference_end = 0
        self._reference = reference or decoder.new_reference()
        self._last_reason = ""

    def cue(self, time: float, label: str) -> None:
        self._count += 1
        self._cues.append((self._count, time, label))

    def answers(self) -> Iterator[Answer]:
        """Those that the samples so far allow."""
        for answer in self._at_cues() if self._stride is None else self._sliding(self._stride):
            yield answer
            self._reference.catch_up()  # once the answer is out, so that learning does not delay it

    def give_up(self) -> None:
        while self._cues:
            self._skip(f"Trial {self._cues.popleft()[0]}", "the signal ended before its window did")

    def _at_cues(self) -> Iterator[Answer]:
        buffer = self.buffer
        while self._cues and buffer.has_reached(self._cues[0][1]):
            number, cued_at, label = self._cues[0]
            sample = buffer.sample_at(cued_at)
            start = -1 if sample is None else sample + self._offset
            whole = buffer.is_whole(start, start + self._length)
            if whole and not self._has_arrived(start):
                return
            self._cues.popleft()
            if not whole:
                self._skip(f"Trial {number}", "the signal has a gap in its window, or does not cover it")
            elif decoded := self._decode(f"Trial {number}", start, remember=True):
                yield Answer(number, cued_at - buffer.start_time, label, *decoded)

    def _sliding(self, stride: int) -> Iterator[Answer]:
        buffer = self.buffer
        while self._has_arrived(start := self._next_start):
            if not buffer.is_whole(start, start + self._length):
                self._next_start = min(b for b in (buffer.first, *buffer.breaks) if b > start)
                say("The signal has a gap. Decoding goes on after it, with the first whole window.")
                continue
            self._count, self._next_start = self._count + 1, start + stride
            if not self._every_window and self._has_arrived(self._next_start):
                self.skipped += 1
                continue
            # Each sample counts once, so the step shapes neither the reference nor adaptation.
            if decoded := self._decode("A window", start, remember=start >= self._reference_end):
                yield Answer(self._count, buffer.time_of(start) - buffer.start_time, "", *decoded)

    def _has_arrived(self, start: int) -> bool:
        """Whether the window at `start` is in, and its margin too unless a gap has cut that short."""
        stop, gap = start + self._length, self.buffer.unbroken(start)[1]
        if self.decoder.margins[1]:
            last = start - self._reach.before + self._reach.total
            stop = max(stop, last if gap is None else min(last, gap))
        return stop <= self.buffer.settled

    def _trial(self, start: int) -> tuple[np.ndarray, float]:
        """What the decoder takes, and its rate."""
        buffer, reach = self.buffer, self._reach
        if not any(self.decoder.margins):
            return buffer.signals(start, start + self._length)[self._rows], buffer.sfreq
        first, gap = buffer.unbroken(start)
        low, high = reach.bounds(start, first, buffer.settled if gap is None else gap)
        trial = reach.widen(buffer.signals(low, high)[self._rows], start - low)[0]
        return resample(trial, reach.rate, reach.sfreq, reach.n_samples), reach.sfreq

    def _decode(self, what: str, start: int, remember: bool) -> tuple[np.ndarray, float] | None:
        self._reference.catch_up()
        began, reference = time.perf_counter(), copy(self._reference)
        trial, rate = self._trial(start)
        try:
            probabilities = self.decoder.predict_proba(trial, sfreq=rate, reference=reference)
        except UserError as error:
            self._skip(what, str(error).rstrip("."))
            return None
        if remember:
            self._reference, self._reference_end = reference, start + self._length
        self._last_reason = ""
        return probabilities, time.perf_counter() - began

    def _skip(self, what: str, reason: str) -> None:
        self.skipped += 1
        if self._stride is None or reason[:20] != self._last_reason:  # not again for every window
            say(f"{what} is not decoded: {reason}.")
        self._last_reason = reason[:20]


def warm_up(decoder: Decoder, sfreq: float) -> None:
    """The first call imports libraries and designs filters, which would delay the first command."""
    shape = (len(decoder.channels), round((decoder.tmax - decoder.tmin) * sfreq))
    noise = np.random.default_rng(0).normal(0, 10, shape)
    for _ in range(2):
        decoder.predict_proba(noise, sfreq=sfreq, reference=decoder.new_reference())

"""Decoding the windows of a growing buffer, at cues or at a fixed step, and telling of those that fail."""

from collections import deque
from collections.abc import Iterator, Sequence

from mibci.decoding.decoder import Decoder
from mibci.decoding.predict import Answer
from mibci.decoding.sliding import WindowDecoder
from mibci.live.buffer import SignalBuffer
from mibci.news import say
from mibci.transfer.adaptation import RecordingSoFar


class LiveDecoder(WindowDecoder):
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
        super().__init__(decoder, buffer, channels, reference or decoder.new_reference())
        self.buffer = buffer
        self._stride = None if step is None else max(1, round(step * buffer.sfreq))
        self._every_window = every_window
        self._cues: deque[tuple[int, float, str]] = deque()
        self._n_cues, self._last_reason = 0, ""

    def cue(self, time: float, label: str) -> None:
        self._n_cues += 1
        self._cues.append((self._n_cues, time, label))

    def answers(self) -> Iterator[Answer]:
        """Those that the samples so far allow."""
        stride = self._stride
        for answer in self.sliding(stride, newest_only=not self._every_window) if stride else self._at_cues():
            self._last_reason = ""
            yield answer

    def give_up(self) -> None:
        while self._cues:
            self.skip(self._cues.popleft()[0], "the signal ended before its window did")

    def skip(self, number: int, reason: str) -> None:
        super().skip(number, reason)
        if self._stride is None:
            say(f"Trial {number} is not decoded: {reason}.")
        elif reason[:20] != self._last_reason:  # not again for every window
            say(f"A window is not decoded: {reason}.")
        self._last_reason = reason[:20]

    def passed_gap(self) -> None:
        say("The signal has a gap. Decoding goes on after it, with the first whole window.")

    def _at_cues(self) -> Iterator[Answer]:
        buffer = self.buffer
        while self._cues and buffer.has_reached(self._cues[0][1]):
            number, cued_at, label = self._cues[0]
            sample = buffer.sample_at(cued_at)
            start = -1 if sample is None else sample + self.offset
            whole = buffer.is_whole(start, start + self.length)
            if whole and not self.has_arrived(start):
                return
            self._cues.popleft()
            if not whole:
                self.skip(number, "the signal has a gap in its window, or does not cover it")
                continue
            for answer in self.one(number, start):
                yield answer._replace(onset=cued_at - buffer.start_time, label=label)

"""One run of `mibci online`: the streams, the decoder and the cues, in one loop."""

import csv
import signal
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mibci.data.own.cues import CUE, Events
from mibci.data.own.for_decoder import default_events, recording_for_decoder
from mibci.data.own.markers import Marker
from mibci.decoding.decoder import Decoder, as_trained_on, calls_of, marks, mended, training_dataset
from mibci.decoding.predict import (
    Answer,
    ReadingOptions,
    closing_table,
    columns,
    errors_with_flags,
    with_flags,
)
from mibci.decoding.sliding import require_causal, warm_up
from mibci.live.buffer import check_target, save_block
from mibci.live.cues import Display, Timing, cue_order, open_display, run_block
from mibci.live.feed import MarkerFeed, SignalFeed
from mibci.live.lsl import Chunk, Listener, find_stream, library, make_outlet
from mibci.live.player import Player
from mibci.live.windows import LiveDecoder
from mibci.news import say
from mibci.plain_text import csv_cell
from mibci.threads import limited_threads

_POLL_SECONDS = 0.004
_LATE_MARKER_SECONDS = 60.0  # of signal is kept beyond a window
_STALE_SECONDS = 1.0  # without samples, after which no trial begins
_FOREIGN_CLOCK_SECONDS = 10.0
_DRAIN_SECONDS = 20.0  # for the last samples of a block or a replay


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The flags of `mibci online`."""

    reading: ReadingOptions = field(default_factory=ReadingOptions)
    markers: str | None = None
    step: float | None = None
    cues: int | None = None
    classes: Sequence[str] = ()
    timing: Timing = field(default_factory=Timing)
    display: str | None = None
    seed: int | None = None
    save: Path | None = None
    replay: Path | None = None
    speed: float = 1.0
    name: str = "mibci"
    wait: float = 30.0
    stop_after: int | None = None


class Session:
    def __init__(self, decoder: Decoder | None, plan: Plan) -> None:
        self.decoder, self.plan, self.clock = decoder, plan, library().local_clock
        self.classes = decoder.classes if decoder else tuple(plan.classes)
        self.usual = training_dataset(decoder) if decoder else {}
        if decoder:
            require_causal(decoder)
        if plan.save:
            check_target(plan.save)
        plan.reading.check_classes(self.classes)
        with errors_with_flags():
            given = None if plan.replay else plan.reading.events  # a replay sends class names
            usual = None if plan.replay else self.usual.get("events")
            self.events = Events(given) if given else default_events(self.classes, usual)
        self.answers: list[Answer] = []
        self.sent_at: list[float] = []
        self.cues: list[tuple[float, str]] = []
        self.ignored: Counter[str] = Counter()
        self.replay: Player | None = None
        self.live: LiveDecoder | None = None
        self.markers: Listener | None = None
        self.marker_feed: MarkerFeed | None = None
        self.outlet: Any = None
        self.heard_at = self.newest_stamp = 0.0
        self.n_samples = self.n_markers = 0

    def run(self) -> None:
        with ExitStack() as stack:
            self._connect(stack)
            display = open_display(self.plan.display) if self.plan.cues else Display()
            stack.callback(display.close)
            stack.enter_context(limited_threads(1))  # a steadier latency, and a core for the amplifier
            block = self._block(display) if self.plan.cues else None
            self.heard_at = self.clock()
            if self.replay:
                self.replay.start()
            with _stop_requests() as stop:
                say("Running. Ctrl-C ends the block.")
                try:
                    while not stop.is_set() and display.is_open() and self._step():
                        if block and next(block, "ended"):
                            break
                        time.sleep(_POLL_SECONDS)
                finally:
                    self._finish()

    def _connect(self, stack: ExitStack) -> None:
        plan, decoder, reading = self.plan, self.decoder, self.plan.reading
        marked = not (plan.step or plan.cues)
        if decoder:  # first, so that followers can connect while the amplifier starts
            self.outlet = make_outlet(plan.name, "Predictions", ["class", *columns(self.classes)[4:]])
            stack.callback(setattr, self, "outlet", None)

        def listen(stream: Any) -> Listener:
            listener = Listener(stream, True, self.replay.buffered) if self.replay else Listener(stream)
            stack.callback(listener.close)
            return listener

        if plan.replay:
            self.replay = self._open_replay(plan.replay, marked)
            stack.callback(self.replay.close)
            self.eeg = listen(find_stream("EEG", self.replay.eeg.get_sinfo().source_id, plan.wait))
            reading, marker_name = ReadingOptions(unit="uV"), self.replay.markers.get_sinfo().source_id
        else:
            say("Looking for the EEG stream.")
            self.eeg, marker_name = listen(find_stream("EEG", reading.stream, plan.wait)), plan.markers
        keep = (
            decoder.tmax - decoder.tmin + _LATE_MARKER_SECONDS
            if decoder and not (plan.save or plan.replay)
            else None
        )
        wanted = decoder.channels if decoder else None
        self.feed = SignalFeed(self.eeg.layout, wanted, reading, bool(plan.save), keep, self.usual)
        if decoder:
            warm_up(decoder, self.feed.buffer.sfreq)
            start = calls_of(decoder).start(self.replay.labels if self.replay else ())
            self.live = LiveDecoder(
                decoder, self.feed.buffer, self.feed.channels, plan.step, bool(plan.replay), start
            )
            self._write([*columns(self.classes), "inference_ms"])
        if marked and marker_name in self.eeg.layout.channels:
            self.marker_feed = MarkerFeed(marker_name)
        elif marked:
            self.marker_feed, self.markers = (
                MarkerFeed(),
                listen(find_stream("marker", marker_name, plan.wait)),
            )

    def _open_replay(self, path: Path, cued: bool) -> Player:
        decoder = self.decoder
        with errors_with_flags():
            recording, cues = recording_for_decoder(
                path,
                channels=decoder.channels if decoder else None,
                sfreq=decoder.sfreq if decoder else None,
                classes=self.classes,
                usual=self.usual,
                cued=cued,
                mend=lambda recording: mended(decoder, as_trained_on(decoder, recording)),
                **self.plan.reading.for_reader(),
            )
            for note in recording.notes:
                say(f"Note: {with_flags(note)}")
            cues = [cue if cue.label in self.classes else cue._replace(label="") for cue in cues if cued]
            return Player(recording, cues, f"{self.plan.name}-replay", self.plan.speed)

    def _block(self, display: Display) -> Iterator[None]:
        plan, timing = self.plan, self.plan.timing
        if self.decoder:  # the participant must be ready before the window, and go on to its end
            timing = Timing(
                max(timing.ready, -self.decoder.tmin), max(timing.cue, self.decoder.tmax), timing.rest
            )
        outlet = make_outlet(f"{plan.name}-cues", "Markers", ["cue"], dtype="string")

        def mark(shown_at: float, label: str) -> None:
            outlet.push_sample([label], shown_at)
            skew = self.newest_stamp - self.heard_at
            if foreign := abs(skew) > _FOREIGN_CLOCK_SECONDS:
                say(
                    "Note: the stream is not stamped by LSL's clock, so the cue is placed by time of arrival."
                )
            self._cue(shown_at + skew * foreign, label)

        def has_signal() -> bool:
            return self.feed.buffer.end > 0 and self.clock() - self.heard_at < _STALE_SECONDS

        order, answers = (
            cue_order(self.classes, plan.cues or 0, plan.seed),
            self.answers if self.live else None,
        )
        yield from run_block(order, timing, display, self.clock, has_signal, mark, answers, self.classes)
        # The last trial's samples may still be on their way.
        deadline = self.clock() + _DRAIN_SECONDS
        while (
            not self.feed.buffer.has_reached(self.cues[-1][0] + timing.cue + 0.1) and self.clock() < deadline
        ):
            yield

    def _step(self) -> bool:
        """Take in what has arrived and answer it. False once the block is over."""
        self._receive()
        if over := self._replay_is_over():
            self.feed.interrupt()
        for answer in self.live.answers() if self.live else ():
            self._publish(answer)
            if len(self.answers) == self.plan.stop_after:
                return False
        return not over

    def _replay_is_over(self) -> bool:
        if not (self.replay and self.replay.finished):
            return False
        arrived = self.n_samples >= self.replay.n_samples and self.n_markers >= self.replay.n_cues
        return arrived or self.clock() - self.heard_at > _DRAIN_SECONDS

    def _receive(self) -> None:
        for news in self.eeg.news():
            self.feed.take(news)
            if isinstance(news, Chunk):
                self.heard_at, self.n_samples = self.clock(), self.n_samples + len(news.times)
                self.newest_stamp = float(news.times[-1])
            if self.marker_feed and not self.markers:
                self._take_markers(self.marker_feed.take(news))
        if self.marker_feed and self.markers:
            for news in self.markers.news():
                self._take_markers(self.marker_feed.take(news))

    def _take_markers(self, markers: list[tuple[float, str]]) -> None:
        for at, text in markers:
            self.n_markers += 1
            name = self.events.name_of(Marker(0, text))
            if name is None:
                self.ignored[text] += 1
                if self.ignored[text] == 1 and len(self.ignored) <= 10:
                    say(f"Marker '{text}' is not a cue (see --events).")
            elif not self.cues or abs(at - self.cues[-1][0]) >= 0.5 / self.feed.buffer.sfreq:  # not a repeat
                self._cue(at, "" if name == CUE else name)

    def _cue(self, at: float, label: str) -> None:
        self.cues.append((at, label or CUE))
        if self.live:
            self.live.cue(at, label)

    def _publish(self, answer: Answer) -> None:
        self.outlet.push_sample(np.array([answer.probabilities.argmax(), *answer.probabilities], np.float32))
        self.sent_at.append(self.clock())
        self.answers.append(answer)
        self._write([*answer.row(self.classes).values(), round(1000 * answer.inference_seconds, 2)])

    def _write(self, cells: Sequence[Any]) -> None:
        csv.writer(sys.stdout, lineterminator="\n").writerow(map(csv_cell, cells))
        sys.stdout.flush()

    def _finish(self) -> None:
        self.feed.interrupt()
        buffer = self.feed.buffer
        # Saved before anything is printed, since the terminal may be gone.
        if self.plan.save and buffer.end:
            path, placed = save_block(self.plan.save, buffer, self.feed.channels, self.cues, self.feed.eog)
            say(f"Saved {buffer.end / buffer.sfreq:.0f} s with {placed} of {len(self.cues)} cues to {path}.")
        elif not buffer.end:
            say("The stream sent no samples.")
        if gaps := sum(sample < buffer.end for sample in buffer.breaks):
            say(f"Gaps in the signal: {gaps}.")
        if self.live and self.decoder:
            self.live.give_up()
            say(closing_table(self.answers, self.classes, self.sent_at, self.live.skipped.total()))
            replayed = [f"This is a replay at {self.plan.speed:g} times real speed."] * bool(self.replay)
            for line in [*replayed, *marks(self.decoder)]:
                say(line)
            if self.outlet.has_consumers:
                time.sleep(0.5)  # closing an outlet drops what it has not sent


@contextmanager
def _stop_requests() -> Iterator[threading.Event]:
    """Ctrl-C, `kill` and a closed terminal end the loop between steps, and cannot interrupt the saving."""
    stop, earlier = threading.Event(), {}
    if threading.current_thread() is threading.main_thread():
        numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
        heeded = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
        earlier = {number: signal.signal(number, lambda *_: stop.set()) for number in heeded}
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)

"""From what streams send to named channels in microvolts, and to markers, by the rules for files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mibci.data.channels import find_channels, is_eog
from mibci.data.own.for_decoder import unit_for_decoder
from mibci.data.own.markers import marker_text, trigger_markers
from mibci.data.own.read.selection import select_channels
from mibci.data.own.read.units import MICROVOLTS, unit_named
from mibci.data.own.read.xdf import is_sampled, likeliest_channel
from mibci.data.own.recording import TRIGGER_NAME, Recording, not_eeg
from mibci.decoding.predict import ReadingOptions, errors_with_flags, with_flags
from mibci.errors import UserError
from mibci.live.buffer import SignalBuffer
from mibci.live.lsl import Chunk, Layout, Lost
from mibci.news import say

_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # as mne-lsl states units
_NOT_EEG_TYPES = ("eog", "ecg", "ekg", "emg", "aux", "misc", "acc", "gyro", "resp", "stim", "trig", "marker")
Timed = list[tuple[float, str]]
_LOOKAHEAD = 12  # samples after a step, by which its bits have switched and its code has held
_LONGEST_PAUSE = 0.5  # seconds between the samples of one held code


class SignalFeed:
    """Buffers the `wanted` channels or, with `everything`, the stream's other EEG and EOG channels too."""

    def __init__(
        self,
        layout: Layout,
        wanted: Sequence[str] | None,
        options: ReadingOptions,
        everything: bool = False,
        keep_seconds: float | None = None,
        usual: Mapping[str, Any] | None = None,
    ) -> None:
        self._wanted, self._options, self._everything = wanted, options, everything
        self._usual = usual or {}  # the decoder's `dataset` settings
        described = self._describe(layout)
        self.channels = described.channels
        self.eog = tuple(described.channels[i] for i in _eog_among(described, layout))
        self.buffer = SignalBuffer(len(self.channels), layout.sfreq, keep_seconds)
        self._held: list[Chunk] = []  # until there is enough to tell the unit
        self._scale: float | None = None
        self._said: set[str] = set()

    def take(self, news: Layout | Chunk | Lost) -> None:
        if isinstance(news, Layout):
            self._begin(news)
        elif isinstance(news, Lost):
            self.interrupt()
            say(f"Stream '{news.name}' dropped out. Waiting for it to return.")
        else:
            self._held.append(Chunk(news.values[:, self._rows] * self._factors, news.times))
            if self._scale or sum(len(chunk.times) for chunk in self._held) >= self.buffer.sfreq:
                self._release()

    def interrupt(self) -> None:
        self._release()
        self.buffer.interrupt()

    def _describe(self, layout: Layout) -> Recording:
        """The stream as a recording whose one sample is each channel's row, so that files' rules apply."""
        if not layout.numeric or layout.sfreq <= 0:
            raise UserError(f"Stream '{layout.name}' is not a signal at a regular rate. Check --stream.")
        others = not_eeg(layout.channels) | {
            name
            for name, kind in zip(layout.channels, layout.types, strict=True)
            if kind.lower().startswith(_NOT_EEG_TYPES) or TRIGGER_NAME.fullmatch(name)
        }
        whole = Recording(
            path=Path(f"Stream '{layout.name.replace('/', ' ')}'"),
            signals=np.arange(len(layout.channels))[:, None],
            channels=layout.channels,
            auxiliary=others,
        )
        with errors_with_flags():
            named = select_channels(whole, self._options.channels) if self._options.channels else whole
            chosen = select_channels(named, self._wanted)
        if self._everything and named.named:
            used = {*chosen.signals[:, 0], *named.signals[_eog_among(named, layout), 0]}
            rows = [
                i
                for i, name in enumerate(named.channels)
                if name not in others or named.signals[i, 0] in used
            ]
            chosen = replace(named.pick(rows), notes=chosen.notes)
        eog = _eog_among(chosen, layout)
        eeg = np.delete(chosen.signals, eog if len(eog) < len(chosen.channels) else [])
        stated = {_stated_unit(layout, row) for row in eeg}
        return replace(chosen, unit=stated.pop() if len(stated) == 1 else None)

    def _begin(self, layout: Layout) -> None:
        if layout.sfreq != self.buffer.sfreq:
            raise UserError(
                f"Stream '{layout.name}' returned at {layout.sfreq:g} Hz, not {self.buffer.sfreq:g}."
            )
        self._source = self._describe(layout)
        order = find_channels(self.channels, self._source.channels, f"Stream '{layout.name}'")
        self._rows, self._scale = self._source.signals[order, 0], None
        # The EOG may come in a unit of its own, and is regressed out by coefficients that assume the EEG's.
        units, common = [_stated_unit(layout, row) for row in self._rows], self._source.unit
        self._factors = np.array([MICROVOLTS[u] / MICROVOLTS[common] if u and common else 1 for u in units])
        state = "is back" if self.buffer.end else "is connected"
        say(f"Stream '{layout.name}' {state}: {len(layout.channels)} channels at {layout.sfreq:g} Hz.")
        self._note(self._source.notes)

    def _release(self) -> None:
        if not self._held:
            return
        values, times = (np.concatenate(parts) for parts in zip(*self._held, strict=True))
        self._held = []
        if self._scale is None and (np.ptp(values, axis=0) > 0).any():  # an amplifier may start with zeros
            received = replace(self._source, signals=values.T)
            unit, notes = unit_for_decoder(received, self._options.unit, self._usual)
            self._scale = MICROVOLTS[unit_named(unit) or "uV"] if isinstance(unit, str) else unit
            self._note([note.replace("the file", "the stream") for note in notes])
        self.buffer.append(values * float(self._scale or 1), times)

    def _note(self, notes: Sequence[str]) -> None:
        for note in notes:
            if note not in self._said:
                self._said.add(note)
                say(f"Note: {with_flags(note)}")


def _eog_among(described: Recording, layout: Layout) -> list[int]:
    kinds = (layout.types[row].lower() for row in described.signals[:, 0])
    return [i for i, pair in enumerate(zip(described.channels, kinds, strict=True)) if is_eog(*pair)]


def _stated_unit(layout: Layout, row: int) -> str | None:
    return unit_named(layout.units[row]) or _POWERS_OF_TEN.get(layout.units[row])


class MarkerFeed:
    """The markers of a marker stream, or of the trigger `channel` of a signal."""

    def __init__(self, channel: str | None = None) -> None:
        self._channel = channel
        self._row: int | None = None
        self._sampled = False
        # The latest samples of a stream with a rate, and how many of them have been reported on.
        self._codes, self._times, self._told = np.empty(0), np.empty(0), 0

    def take(self, news: Layout | Chunk | Lost) -> Timed:
        """Times and texts."""
        if isinstance(news, Layout):
            self._begin(news)
            return []
        if isinstance(news, Lost):
            if not self._channel:
                say(f"Marker stream '{news.name}' dropped out. Waiting for it to return.")
            return self._steps(len(self._codes))
        row = self._row = self._choose(news) if self._row is None else self._row
        if not self._rate:
            return [(t, marker_text(sent[row])) for t, sent in zip(news.times, news.values, strict=True)]
        self._codes = np.r_[self._codes, np.nan_to_num(news.values[:, row])]
        self._times = np.r_[self._times, news.times]
        self._sampled = self._sampled or is_sampled(self._times, self._rate)
        return self._steps(len(self._codes) - _LOOKAHEAD) if self._sampled else self._events()

    def _begin(self, layout: Layout) -> None:
        self._layout, self._rate, self._row = layout, layout.sfreq * layout.numeric, None
        if self._channel:
            (self._row,) = find_channels([self._channel], layout.channels, f"Stream '{layout.name}'")
            self._sampled = True
        else:
            say(f"Markers come from stream '{layout.name}'.")

    def _choose(self, first: Chunk) -> int:
        labels = self._layout.channels
        row = likeliest_channel(labels, first.values)
        if len(labels) > 1:
            say(f"Of its {len(labels)} channels, '{labels[row]}' is read.")
        return row

    def _steps(self, until: int) -> Timed:
        """A code is held for many samples."""
        if until <= self._told:
            return []
        steps = (step for step in trigger_markers(self._codes) if self._told <= step.sample < until)
        found = [(self._times[step.sample], step.text) for step in steps]
        self._move_on(until)
        return found

    def _events(self) -> Timed:
        """The stream declares a rate, but may send only when something happens."""
        pause = min(5 / self._rate, _LONGEST_PAUSE)
        held = (np.diff(self._codes, prepend=0) == 0) & (np.diff(self._times, prepend=0) < pause)
        new = np.flatnonzero(~held & (self._codes != 0))
        found = [(self._times[i], marker_text(self._codes[i])) for i in new[new >= self._told]]
        self._move_on(len(self._codes))
        return found

    def _move_on(self, told: int) -> None:
        old = max(0, told - _LOOKAHEAD)
        self._codes, self._times, self._told = self._codes[old:], self._times[old:], told - old

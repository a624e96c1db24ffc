"""From what a stream sends to a buffer of named channels in microvolts."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mibci.data.channels import find_channels, is_eog
from mibci.data.own.read.selection import select_channels
from mibci.data.own.read.units import MICROVOLTS, choose_unit, unit_named
from mibci.data.own.recording import TRIGGER_NAME, Recording, not_eeg
from mibci.decoding.reading_options import ReadingOptions, errors_with_flags, with_flags
from mibci.errors import UserError
from mibci.live.buffer import SignalBuffer
from mibci.live.connection import Chunk, Layout
from mibci.live.listener import Lost
from mibci.news import say

_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # as mne-lsl states units
_NOT_EEG_TYPES = ("eog", "ecg", "ekg", "emg", "aux", "misc", "acc", "gyro", "resp", "stim", "trig", "marker")


class SignalFeed:
    """Buffers the `wanted` channels or, with `everything`, the stream's other EEG and EOG channels too."""

    def __init__(
        self,
        layout: Layout,
        wanted: Sequence[str] | None,
        options: ReadingOptions,
        everything: bool = False,
        keep_seconds: float | None = None,
        usual_unit: str | float | None = None,
    ) -> None:
        self._wanted, self._options, self._everything = wanted, options, everything
        self._usual_unit = usual_unit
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
            given = self._options.unit or (None if self._source.unit else self._usual_unit)
            unit, notes = choose_unit(replace(self._source, signals=values.T), given)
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

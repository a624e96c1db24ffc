"""From what a marker stream or a trigger channel sends to markers, by the rules for files."""

import numpy as np

from mibci.data.channels import find_channels
from mibci.data.own.markers import marker_text, trigger_markers
from mibci.data.own.read.xdf import is_sampled, likeliest_channel
from mibci.live.connection import Chunk, Layout
from mibci.live.listener import Lost
from mibci.news import say

Timed = list[tuple[float, str]]
_LOOKAHEAD = 12  # samples after a step, by which its bits have switched and its code has held
_LONGEST_PAUSE = 0.5  # seconds between the samples of one held code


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

"""XDF, as LabRecorder writes it: one EEG stream, with the markers of every marker stream.

A dropout is a silence of over 0.5 s, or one of over 20 ms that the stream never makes up for and that stands
out from its jitter. Time stamps are smoothed between dropouts, never across them. A trial with one between
its cue and the end of its window is left out.

A marker stream may declare a rate. Of its channels, the first whose values vary and recur is used, but not
one named as a time, index or type. Markers whose times do not overlap the EEG's are not used, and a note says
so.
"""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from mibci.data.own.limits import check_values
from mibci.data.own.markers import Marker, marker_text, sample_of, trigger_markers
from mibci.data.own.read.clock import BREAK_SECONDS, sample_times
from mibci.data.own.read.units import unit_named
from mibci.data.own.recording import TRIGGER_NAME, Hints, Recording, find_column, not_eeg, placeholders
from mibci.errors import UserError, unknown_choice

_CLASS_CHANNEL = re.compile(r"value|code|label|class|marker|trigger|event|stim", re.IGNORECASE)
_OTHER_CHANNEL = re.compile(r"time|index|count|duration|type", re.IGNORECASE)
_CLOCK_READING = re.compile(r"\d+\.\d+|\d{7,}")


def _child(node: Any, name: str) -> Any:
    """The first child of an XML element as pyxdf gives it, or ''."""
    return ((node or {}).get(name) or [""])[0] or ""


def is_sampled(stamps: np.ndarray, rate: float) -> bool:
    """Many programs declare a rate for a stream that sends only when something happens."""
    return rate >= 10 and len(stamps) > 10 and np.ptp(stamps[-1000:]) < 5 * len(stamps[-1000:]) / rate


def likeliest_channel(labels: Sequence[str], rows: Any) -> int:
    """Of several channels, the first whose values vary and recur, unless names point to another."""
    if len(labels) == 1:
        return 0
    columns = rows.T.tolist() if isinstance(rows, np.ndarray) else zip(*rows, strict=True)
    kinds = [len(set(column)) for column in columns]
    first = rows[0] if len(rows) else [""] * len(labels)

    def merit(i: int) -> tuple[bool, ...]:
        clock = _CLOCK_READING.fullmatch(marker_text(first[i]))
        named = bool(_CLASS_CHANNEL.search(labels[i]))
        return not _OTHER_CHANNEL.search(labels[i]), 1 < kinds[i] <= 0.6 * len(rows), named, not clock

    return max(range(len(labels)), key=merit)


class SeveralStreams(UserError):
    """An XDF file in which more than one stream could be the EEG."""

    first = ""


class _Stream:
    def __init__(self, loaded: dict[str, Any]) -> None:
        """`loaded` is as pyxdf gives it."""
        info, self.values = loaded["info"], loaded["time_series"]
        self.stamps = np.asarray(loaded["time_stamps"])
        self.name, self.kind, self.description = (_child(info, key) for key in ("name", "type", "desc"))
        self.rate = float(_child(info, "nominal_srate") or 0) * (_child(info, "channel_format") != "string")
        described = (_child(self.description, "channels") or {}).get("channel") or []
        count = int(_child(info, "channel_count"))
        self.labels, self.types, self.units = (
            [_child(channel, key) for channel in described] if len(described) == count else [""] * count
            for key in ("label", "type", "unit")
        )
        typed = self.kind.lower().startswith(("marker", "event", "trig", "stim"))
        self.marks = typed or (count == 1 and not self.rate)

    def timed_markers(self, channel: int) -> list[tuple[float, str]]:
        if is_sampled(self.stamps, self.rate):
            times, _ = sample_times(self.stamps, self.rate)
            return [(times[m.sample], m.text) for m in trigger_markers(np.asarray(self.values)[:, channel])]
        timed = zip(self.stamps, (marker_text(row[channel]) for row in self.values), strict=True)
        return [(time, text) for time, text in timed if text and not (self.rate and text == "0")]


def _load(path: Path) -> tuple[list[_Stream], list[str]]:
    import pyxdf

    complaints, logger = BufferingHandler(1 << 30), logging.getLogger("pyxdf")
    complaints.setLevel(logging.ERROR)  # pyxdf logs a damaged chunk and reads on
    logger.addHandler(complaints)
    try:
        # pyxdf's dejittering draws one line across short dropouts, and through markers that declare a rate.
        streams, _ = pyxdf.load_xdf(str(path), dejitter_timestamps=False)
    finally:
        logger.removeHandler(complaints)
    notes = ["the file is damaged or cut short; what could be read is used"] if complaints.buffer else []
    return [_Stream(stream) for stream in streams if len(stream["time_stamps"])], notes


def _choose_stream(streams: list[_Stream], wanted: str | None, path: Path) -> _Stream:
    if not (signals := [stream for stream in streams if stream.rate > 0]):
        raise UserError(f"{path.name} has no stream of samples at a regular rate.")
    names = [stream.name for stream in signals]
    chosen = [s for s in signals if s.kind.upper() == "EEG"] or [s for s in signals if not s.marks] or signals
    if wanted is not None and not (chosen := [stream for stream in signals if stream.name == wanted]):
        raise unknown_choice(f"dataset.stream for {path.name}", wanted, names)
    if len(chosen) > 1:
        error = SeveralStreams(f"{path.name} has several streams: {', '.join(names)}. Set dataset.stream.")
        error.first = chosen[0].name
        raise error
    return chosen[0]


def _marker_sources(
    eeg: Recording, others: list[_Stream], triggers: list[int], wanted: str | int | None
) -> tuple[list[tuple[_Stream, int]], list[int]]:
    """The other streams that give markers, each with its channel; and the EEG's own rows that do."""
    whole = [(s, likeliest_channel(s.labels, s.values)) for s in others if s.marks or wanted is not None]
    if wanted is None:
        return whole, triggers
    labelled = [(stream, i) for stream in others for i, label in enumerate(stream.labels) if label]
    names = [*eeg.channels, *(stream.name for stream in others), *(s.labels[i] for s, i in labelled)]
    index, count = find_column("marker_column", wanted, names, eeg.path), len(eeg.channels)
    return ([], [index]) if index < count else ([(whole + labelled)[index - count]], [])


def _with_markers(
    recording: Recording, stream: _Stream, channel: int, times: np.ndarray, rate: float
) -> Recording:
    """Each at the nearest of the samples' `times`. Those outside them keep their distance."""
    first, last = stream.stamps[[0, -1]]
    if last < times[0] - 10 or first > times[-1] + 10:
        apart = (
            f"the times of marker stream '{stream.name}' ({first:,.0f} to {last:,.0f} s) and of the EEG "
            f"({times[0]:,.0f} to {times[-1]:,.0f} s) do not overlap, so the streams are on different clocks "
            "and the markers cannot be placed. Stamp both with LSL's local_clock()"
        )
        return replace(recording, unmarked=apart).noting(apart)
    timed = stream.timed_markers(channel)
    moments = np.array([moment for moment, _ in timed])
    outside = (moments - np.clip(moments, times[0], times[-1])) * rate
    samples = np.rint(np.interp(moments, times, np.arange(len(times))) + outside).astype(np.int64)
    # One that fell into a gap goes before it, so that its trial is seen to cross the gap.
    late = np.isin(samples, recording.gaps) & (times[samples.clip(0, len(times) - 1)] - moments > 1 / rate)
    markers = map(Marker, (samples - late).tolist(), (text for _, text in timed))
    return replace(recording, markers=sorted([*recording.markers, *markers], key=sample_of))


def read_xdf(path: Path, hints: Hints) -> Recording:
    streams, notes = _load(path)
    eeg = _choose_stream(streams, hints.stream, path)
    check_values(path.name, eeg.values.size)
    uneven = _child(_child(eeg.description, "synchronization"), "can_drop_samples").lower() == "true"
    times, gaps = sample_times(eeg.stamps, eeg.rate, even=not uneven)
    silences = np.array([times[first] - times[first - 1] for first in gaps])
    if np.any(silences < -BREAK_SECONDS):
        raise UserError(f"The clock of {path.name} runs backwards, so its markers cannot be placed.")
    if gaps:
        lost = np.sum(silences - 1 / eeg.rate)
        notes.append(f"the stream drops out {len(gaps)} times, for {lost:.2g} s in all")
    duration = times[-1] - times[0] - silences.sum()
    names = tuple(own or other for own, other in zip(eeg.labels, placeholders(len(eeg.labels)), strict=True))
    types = {name: kind.upper() or "EEG" for name, kind in zip(names, eeg.types, strict=True)}
    auxiliary = not_eeg(names) | {name for name in names if types[name] != "EEG"}
    units = {unit_named(unit) for unit, name in zip(eeg.units, names, strict=True) if name not in auxiliary}
    listed = ", ".join(f"{stream.name} ({stream.kind})" for stream in streams)
    recording = Recording(
        path=path,
        signals=np.asarray(eeg.values, dtype=np.float32).T,
        unit=units.pop() if len(units) == 1 else None,
        sfreq=eeg.rate,
        clock_rate=float((len(times) - 1 - len(gaps)) / duration) if duration > 0 else None,
        channels=names,
        auxiliary=auxiliary,
        ocular=frozenset(name for name in names if "EOG" in types[name]),
        unmarked=f"its streams, {listed}, have no markers. If one does, name it in dataset.marker_column",
        gaps=[(first, first) for first in gaps],
        notes=tuple(notes),
    )
    triggers = [i for i, name in enumerate(names) if types[name] == "STIM" or TRIGGER_NAME.fullmatch(name)]
    others = [stream for stream in streams if stream is not eeg]
    sources, marking = _marker_sources(recording, others, triggers, hints.marker_column)
    for stream, channel in sources:
        recording = _with_markers(recording, stream, channel, np.maximum.accumulate(times), eeg.rate)
        if len(stream.labels) > 1 and hints.marker_column is None and recording.markers:
            which = f"its channel {stream.labels[channel] or channel + 1} (see dataset.marker_column)"
            recording = recording.noting(f"the markers of stream '{stream.name}' are taken from {which}")
    for row in marking:
        recording = recording.triggered(recording.signals[row])
    return recording.pick([row for row in range(len(names)) if row not in triggers + marking])

"""XDF, as LabRecorder writes it: one EEG stream, with the markers of every marker stream."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mibci.data.own.limits import check_values
from mibci.data.own.markers import Marker, marker_text, merge_markers, trigger_markers
from mibci.data.own.read.clock import BREAK_SECONDS, sample_times
from mibci.data.own.read.units import unit_named
from mibci.data.own.recording import TRIGGER_NAME, Hints, Recording, find_column, not_eeg, placeholders
from mibci.errors import UserError, unknown_choice

Stream = dict[str, Any]  # as pyxdf gives it
_CLASS_CHANNEL = re.compile(r"value|code|label|class|marker|trigger|event|stim", re.IGNORECASE)
_OTHER_CHANNEL = re.compile(r"time|index|count|duration|type", re.IGNORECASE)
_CLOCK_READING = re.compile(r"\d+\.\d+|\d{7,}")


def _child(node: Any, name: str) -> Any:
    """The first child of an XML element as pyxdf gives it, or ''."""
    return ((node or {}).get(name) or [""])[0] or ""


def _rate(stream: Stream) -> float:
    numeric = _child(stream["info"], "channel_format") != "string"
    return float(_child(stream["info"], "nominal_srate") or 0) if numeric else 0


def _described(stream: Stream) -> list[Any]:
    count = int(_child(stream["info"], "channel_count"))
    described = (_child(_child(stream["info"], "desc"), "channels") or {}).get("channel") or []
    return described if len(described) == count else [None] * count


def _labels(stream: Stream) -> list[str]:
    return [_child(channel, "label") for channel in _described(stream)]


def is_sampled(stamps: np.ndarray, rate: float) -> bool:
    """Many programs declare a rate for a stream that sends only when something happens."""
    return rate >= 10 and len(stamps) > 10 and np.ptp(stamps[-1000:]) < 5 * len(stamps[-1000:]) / rate


def _is_marker_stream(stream: Stream) -> bool:
    typed = _child(stream["info"], "type").lower().startswith(("marker", "event", "trig", "stim"))
    return typed or (len(_labels(stream)) == 1 and not _rate(stream))


def _class_channel(stream: Stream) -> int:
    return likeliest_channel(_labels(stream), stream["time_series"])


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


def _timed_markers(stream: Stream, channel: int) -> list[tuple[float, str]]:
    stamps = np.asarray(stream["time_stamps"])
    if is_sampled(stamps, _rate(stream)):
        times, _ = sample_times(stamps, _rate(stream))
        steps = trigger_markers(np.asarray(stream["time_series"])[:, channel])
        return [(times[step.sample], step.text) for step in steps]
    silent = ("", "0") if _rate(stream) else ("",)
    texts = (marker_text(values[channel]) for values in stream["time_series"])
    return [(time, text) for time, text in zip(stamps, texts, strict=True) if text not in silent]


class SeveralStreams(UserError):
    """An XDF file in which more than one stream could be the EEG."""

    names: tuple[str, ...] = ()


class _Complaints(logging.Handler):
    """pyxdf logs a damaged chunk and reads on."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.count = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.count += 1


def _load(path: Path) -> tuple[list[Stream], list[str]]:
    import pyxdf

    complaints, logger = _Complaints(), logging.getLogger("pyxdf")
    logger.addHandler(complaints)
    try:
        # pyxdf's dejittering draws one line across short dropouts, and through markers that declare a rate.
        streams, _ = pyxdf.load_xdf(str(path), dejitter_timestamps=False)
    finally:
        logger.removeHandler(complaints)
    notes = ["the file is damaged or cut short; what could be read is used"] if complaints.count else []
    return [stream for stream in streams if len(stream["time_stamps"])], notes


def _name(stream: Stream) -> str:
    return _child(stream["info"], "name")


def _choose_stream(streams: list[Stream], wanted: str | None, path: Path) -> Stream:
    signals = [stream for stream in streams if _rate(stream) > 0]
    names = list(map(_name, signals))
    if not signals:
        raise UserError(f"{path.name} has no stream of samples at a regular rate.")
    if wanted is None:
        typed = [stream for stream in signals if _child(stream["info"], "type").upper() == "EEG"]
        chosen = typed or [stream for stream in signals if not _is_marker_stream(stream)] or signals
    elif not (chosen := [s for s, name in zip(signals, names, strict=True) if name == wanted]):
        raise unknown_choice(f"dataset.stream for {path.name}", wanted, names)
    if len(chosen) > 1:
        error = SeveralStreams(f"{path.name} has several streams: {', '.join(names)}. Set dataset.stream.")
        error.names = tuple(map(_name, chosen))
        raise error
    return chosen[0]


def _marker_sources(
    others: list[Stream], names: list[str], triggers: list[int], wanted: str | int | None, path: Path
) -> tuple[list[tuple[Stream, int]], list[int]]:
    """The other streams that give markers, each with its channel; and the EEG's own rows that do."""
    if wanted is None:
        return [(stream, _class_channel(stream)) for stream in others if _is_marker_stream(stream)], triggers
    sources = [(_name(stream), (stream, _class_channel(stream))) for stream in others]
    sources += [(label, (s, i)) for s in others for i, label in enumerate(_labels(s)) if label]
    index = find_column("marker_column", wanted, [*names, *(name for name, _ in sources)], path)
    return ([], [index]) if index < len(names) else ([sources[index - len(names)][1]], [])


def _placed(timed: list[tuple[float, str]], times: np.ndarray, gaps: list[int], sfreq: float) -> list[Marker]:
    """Each marker at the nearest sample. Those outside the recording keep their distance from it."""
    moments = np.array([moment for moment, _ in timed])
    outside = (moments - np.clip(moments, times[0], times[-1])) * sfreq
    samples = np.rint(np.interp(moments, times, np.arange(len(times))) + outside).astype(np.int64)
    # One that fell into a gap goes before it, so that its trial is seen to cross the gap.
    late = np.isin(samples, gaps) & (times[np.clip(samples, 0, len(times) - 1)] - moments > 1 / sfreq)
    return [Marker(int(sample), text) for sample, (_, text) in zip(samples - late, timed, strict=True)]


def _other_clock(stream: Stream, times: np.ndarray) -> str | None:
    first, last = stream["time_stamps"][0], stream["time_stamps"][-1]
    if last >= times[0] - 10 and first <= times[-1] + 10:
        return None
    return (
        f"the times of marker stream '{_name(stream)}' ({first:,.0f} to {last:,.0f} s) and of the EEG "
        f"({times[0]:,.0f} to {times[-1]:,.0f} s) do not overlap, so the streams are on different clocks and "
        "the markers cannot be placed. Stamp both with LSL's local_clock()"
    )


def read_xdf(path: Path, hints: Hints) -> Recording:
    streams, notes = _load(path)
    eeg = _choose_stream(streams, hints.stream, path)
    check_values(path.name, eeg["time_series"].size)
    signals, sfreq = np.asarray(eeg["time_series"], dtype=np.float32).T, _rate(eeg)
    uneven = (
        _child(_child(_child(eeg["info"], "desc"), "synchronization"), "can_drop_samples").lower() == "true"
    )
    times, gaps = sample_times(np.asarray(eeg["time_stamps"]), sfreq, even=not uneven)
    silences = np.array([times[first] - times[first - 1] for first in gaps])
    if np.any(silences < -BREAK_SECONDS):
        raise UserError(f"The clock of {path.name} runs backwards, so its markers cannot be placed.")
    if gaps:
        notes.append(
            f"the stream drops out {len(gaps)} times, for {np.sum(silences - 1 / sfreq):.2g} s in all"
        )
    duration = times[-1] - times[0] - silences.sum()
    times = np.maximum.accumulate(times)

    described = _described(eeg)
    names = [label or other for label, other in zip(_labels(eeg), placeholders(len(signals)), strict=True)]
    types = [_child(channel, "type").upper() or "EEG" for channel in described]
    triggers = [i for i, name in enumerate(names) if types[i] == "STIM" or TRIGGER_NAME.fullmatch(name)]
    auxiliary = not_eeg(names) | {name for name, kind in zip(names, types, strict=True) if kind != "EEG"}
    units = {
        unit_named(_child(c, "unit")) for c, n in zip(described, names, strict=True) if n not in auxiliary
    }

    others = [stream for stream in streams if stream is not eeg]
    sources, marking = _marker_sources(others, names, triggers, hints.marker_column, path)
    listed = ", ".join(f"{_name(s)} ({_child(s['info'], 'type')})" for s in streams)
    unmarked = f"its streams, {listed}, have no markers. If one does, name it in dataset.marker_column"
    markers: list[Marker] = []
    for stream, channel in sources:
        if apart := _other_clock(stream, times):
            notes.append(unmarked := apart)
            continue
        markers += _placed(_timed_markers(stream, channel), times, gaps, sfreq)
        if len(labels := _labels(stream)) > 1 and hints.marker_column is None:
            notes.append(
                f"the markers of stream '{_name(stream)}' are taken from its channel "
                f"{labels[channel] or channel + 1} (see dataset.marker_column)"
            )
    markers.sort(key=lambda marker: marker.sample)
    for row in marking:
        markers = merge_markers(markers, trigger_markers(signals[row]))
    return Recording(
        path=path,
        signals=signals,
        unit=units.pop() if len(units) == 1 else None,
        sfreq=sfreq,
        clock_rate=float((len(times) - 1 - len(gaps)) / duration) if duration > 0 else None,
        channels=tuple(names),
        auxiliary=frozenset(auxiliary),
        ocular=frozenset(name for name, kind in zip(names, types, strict=True) if "EOG" in kind),
        markers=markers,
        unmarked=unmarked,
        gaps=[(first, first) for first in gaps],
        notes=tuple(notes),
    ).pick([i for i in range(len(names)) if i not in (*triggers, *marking)])

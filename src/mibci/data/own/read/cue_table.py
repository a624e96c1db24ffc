"""Cues in a text file beside a recording, each with its time: BIDS's events.tsv, or a lab's own log."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from mibci.data.own.limits import MAX_LABEL_BYTES
from mibci.data.own.markers import SHEET_ERROR, Marker, marker_text, run_starts, sort_annotations
from mibci.data.own.read.clock import DAY, tick_of, written_seconds
from mibci.data.own.read.stream_clock import BREAK_SECONDS, sample_times
from mibci.data.own.read.text import (
    Rows,
    Text,
    column_key,
    decimal_mark,
    headed_rows,
    is_missing,
    parse_number,
    read_head,
    read_text,
)
from mibci.data.own.recording import Recording, owner_role
from mibci.errors import UserError

_TIME = re.compile(
    r"((cue|event|marker|stim|stimulus|trial|start|unix|epoch|lsl|utc|local|system) ?)?"
    r"(onset|start|time ?(stamp)?|date ?time|ts?|unix|latency|sample|zeit)s?"
    r"( ?(in|time|index|unix|utc|[mun]?s|m?sec|seconds|samples))*"
)
_NO_CLASS = re.compile(r"duration|hed|trial|.*(time|file|index|number)")
_CLASS = re.compile(
    r"(event|stim|stimulus|cue|task|marker)? ?"
    r"(type|name|code|id|value|class|label|condition|marker|trigger|y)?s?"
)


def _cues(text: Text) -> tuple[list[str], Rows]:
    """The headings, with that of the times first, and the rows."""
    keys, rows = headed_rows(text, _TIME.fullmatch)
    return sorted(keys, key=lambda key: (key != "onset", not _TIME.fullmatch(key), "sample" in key)), rows


def _times(cells: list[str]) -> np.ndarray:
    decimal = decimal_mark([cells])
    numbers = np.array([parse_number(cell, decimal) for cell in cells], float)
    return np.where(np.isnan(numbers), written_seconds(cells), numbers)


def _class_column(keys: list[str], rows: Rows) -> str | None:
    """The one other column whose values vary and recur; of several, the one that is headed like a class."""
    keys = [
        key
        for key in keys
        if key and not (_NO_CLASS.fullmatch(key) or _TIME.fullmatch(key) or owner_role(key))
    ]
    varied = [key for key in keys if 1 < len({row[key] for row in rows.values()}) <= max(2, len(rows) / 2)]
    likely = [key for key in varied or keys if _CLASS.fullmatch(key)] or varied
    return likely[0] if len(likely) == 1 else None


def is_cue_table(path: Path) -> bool:
    """Whether a file's rows are events with a time, rather than samples or labels in order."""
    with suppress(UserError):
        keys, rows = _cues(read_head(path))
        if len(rows) < 2 or len(keys) < 2 or len(keys) > 30:
            return False
        columns = {key: [row[key] for row in rows.values()] for key in keys}
        steps = np.diff(_times(columns[keys[0]]))
        spaced = np.mean(steps >= 0) > 0.7 and np.mean((steps > 0.2) & (steps != 1)) > 0.3
        others = [
            np.array(cells)
            for key, cells in columns.items()
            if not (_NO_CLASS.fullmatch(key) or _TIME.fullmatch(key))
        ]
        # Steps of 4 may be seconds between cues or milliseconds between samples, whose rows hold signal.
        measured = [
            np.isfinite(_times(list(c))).mean() > 0.5 and len(set(c)) > max(8, len(c) / 10) for c in others
        ]
        lively = (
            len(run_starts(c)) > len(c) / 5 for c, signal in zip(others, measured, strict=True) if not signal
        )
        return bool(spaced and others and (not any(measured) or (len(rows) < 500 and any(lively))))
    return False


def has_column(path: Path, wanted: str | int | None) -> bool:
    return wanted is not None and column_key(str(wanted)) in _cues(read_head(path))[0]


def _samples(recording: Recording, rate: float, cells: list[str], heading: str, name: str) -> np.ndarray:
    """The sample at each time; NaN for one on the recording's own clock that it has no sample for."""
    times, count, stamps = _times(cells), recording.signals.shape[-1], recording.stamps
    written, tick = ":" in cells[0], tick_of(times, heading)
    if not written and re.search("sample|latency", heading) and not tick:
        return times - (heading == "latency")  # EEGLAB counts from 1
    dated = np.median(times) * (tick or 1) > 1e9
    if heading.startswith("onset") and not (dated or written):
        return times * (tick or 1) * rate
    even = np.arange(count) / rate
    if stamps is None or len(stamps) < count:
        stamps = even + (0 if stamps is None else stamps[0])
    elif np.diff(stamps).min() < -2:
        raise UserError(f"The clock of {recording.path.name} goes back, so {name} cannot be placed on it.")
    stamps = np.maximum.accumulate(sample_times(stamps, rate)[0])

    def on(clock: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        samples = np.rint(np.interp(seconds, clock, np.arange(count)))
        return np.where(np.abs(clock[samples.astype(int)] - seconds) < BREAK_SECONDS / 5, samples, np.nan)

    seconds = times * (tick or 1)
    if (written and not dated) or (dated and stamps[0] < 2 * DAY):  # one side has no date
        seconds = stamps[0] + (seconds - stamps[0]) % DAY
    tries = [on(stamps, seconds)]
    if (
        written and np.isnan(tries[0]).any()
    ):  # in another time zone, if just one puts every cue in the recording
        zones = [
            s
            for hours in np.arange(-14, 14.5, 0.5)
            if np.isfinite(s := on(stamps, seconds + 3600 * hours)).all()
        ]
        tries = zones if len(zones) == 1 else tries
    if not dated:
        tries += [
            on(stamps - stamps[0], times * (tick or 1)),
            on(stamps, times / 1000),
            on(stamps - stamps[0], times / 1000),
        ]
    for samples in tries:
        if np.isfinite(samples).mean() > (0 if dated else 0.5):
            return samples
    raise UserError(
        f"The times in {name} ({cells[0]} to {cells[-1]}) miss {recording.path.name}, whose clock runs from "
        f"{stamps[0]:.1f} to {stamps[-1]:.1f} s. Use that clock, or head the column 'onset' for seconds from "
        "the first sample, 'onset_ms' or 'sample'."
    )


def with_cue_table(recording: Recording, path: Path, wanted: str | int | None = None) -> Recording:
    """With the events of that file, which rank above the recording's own. `wanted` is the classes' column."""
    if recording.epoched or (rate := recording.sfreq) is None:
        return recording
    text = read_text(path, MAX_LABEL_BYTES)
    (keys, rows), notes = _cues(text), list(text.notes)
    if not keys:
        raise UserError(f"{path.name} has no 'onset' column, nor another with the cues' times.")
    column = None if wanted is None else column_key(str(wanted))
    if not (
        column
        or any(marker_text(row.get(key, "")) for row in rows.values() for key in ("trial type", "value"))
    ):
        if recording.markers and keys[0] == "onset" and path.suffix == ".tsv":
            return recording
        if not (column := _class_column(keys, rows)):
            remedy = "Name the one with the classes in dataset.marker_column"
            return replace(recording, unmarked=f"{path.name} has the columns {', '.join(keys)}. {remedy}")
        notes.append(
            f"the markers are taken from column '{column}' of {path.name} (see dataset.marker_column)"
        )
    decimal = decimal_mark([row.get(key, "")] for row in rows.values() for key in (keys[0], "duration"))
    named = []
    for number, row in rows.items():
        name, code = "" if column else row.get("trial type", ""), row.get(column or "value", "")
        code = marker_text(code if (value := parse_number(code, decimal)) is None else value)
        if (
            SHEET_ERROR.fullmatch(name)
            or not (marker_text(name) or code)
            or all(map(is_missing, (row[keys[0]], name, code)))
        ):
            continue
        if not abs(_times([row[keys[0]]])[0]) < 1e20:
            raise UserError(f"{path.name}, line {number}: the {keys[0]} '{row[keys[0]][:40]}' is not a time.")
        seconds = parse_number(row.get("duration", ""), decimal) or 0
        length = round(seconds * rate) if 0 < seconds < 1e9 else 0
        named.append((row[keys[0]], marker_text(name) or code, code if marker_text(name) else "", length))
    if not named:
        return recording
    samples = _samples(recording, rate, [cell for cell, *_ in named], keys[0], path.name)
    if outside := np.isnan(samples).sum():
        notes.append(f"{outside} of the {len(samples)} times in {path.name} are outside it, or in a gap")
    markers, gaps, bad_spans = sort_annotations(
        (Marker(round(sample), name, code), length)
        for sample, (_, name, code, length) in zip(samples.tolist(), named, strict=True)
        if np.isfinite(sample)
    )
    own = (note for note in recording.notes if not note.startswith("the markers "))
    gaps, bad_spans = [*recording.gaps, *gaps], [*recording.bad_spans, *bad_spans]
    return replace(
        recording,
        markers=markers,
        gaps=gaps,
        bad_spans=bad_spans,
        blocks=False,
        cued=False,
        notes=(*own, *notes),
    )

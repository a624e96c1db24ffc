"""Reading a file beside a recording: the times of its cues, or their classes in order.

Unix time, in seconds to nanoseconds: Under any heading or none. It is placed on the recording's time stamps,
    or from its start time. Cues outside it or in a gap are dropped and counted.
Date and time, or time of day: Likewise, and in another time zone if just one puts every cue in the recording.
Seconds or milliseconds from the start: Under `onset` or `onset_ms`.
Samples: Under `sample`, from 0, or `latency`, from 1.
Other numbers: Under `time` or `timestamp`, on the recording's own clock or else from its start. Whole numbers
    that may be samples or milliseconds are refused.
Neuracle's evt.bdf, or an EDF or BDF of annotations alone: Seconds from its start.
MNE's -eve.fif, -eve.txt or -annot.fif: As MNE counts them, from the recording's `first_samp`.

A file named `events`, `markers` or `annotations` alone serves the folder's only recording, or all of them if
it gives the time of day or Unix times. Given as `dataset.labels`, a table with as many rows as the recording
has cues only gives their classes. BIDS's `events.tsv` gives them in `trial_type` or `value`, or for a
recording without markers in the one other column that could hold classes.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import dropwhile
from pathlib import Path
from statistics import mode
from typing import NamedTuple

import numpy as np

from mibci.data.own.limits import first_bytes, reading
from mibci.data.own.markers import SHEET_ERROR, Marker, is_code, marker_text, run_starts
from mibci.data.own.read.clock import DAY, sample_times, tick_of, written_seconds
from mibci.data.own.read.text import (
    Text,
    column_key,
    decimal_mark,
    find_separator,
    headed_columns,
    label_text,
    parse_number,
    read_head,
    read_text,
    split_line,
)
from mibci.data.own.read.variable_roles import stored_labels
from mibci.data.own.read.variables import ARRAY_SUFFIXES
from mibci.data.own.recording import Recording, filled_down, owner_role
from mibci.errors import UserError

_NEAR_SECONDS = 0.1
_TIME = re.compile(
    r"((cue|event|marker|stim|stimulus|trial|start|unix|epoch|lsl|utc|local|system) ?)?"
    r"(onset|start|time ?(stamp)?|date ?time|ts?|unix|latency|sample|zeit)s?"
    r"( ?(in|time|index|unix|utc|[mun]?s|m?sec|seconds|samples))*"
)
_NO_CLASS = re.compile(rf"duration|hed|trial|.*(time|file|index|number)|{_TIME.pattern}")
_CLASS = re.compile(
    r"((event|stim|stimulus|cue|task|marker) ?)?(type|name|code|id|value|class|label|"
    r"condition|marker|trigger)?s?"
)
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_EDF_PLUS = (".edf", ".bdf")
MNE_EVENTS = re.compile(r"[-_.]eve(\.fif|\.fif\.gz|\.txt|\.lst)?$", re.IGNORECASE)
_HEADING = re.compile(
    r"(true |class )?(labels?|class(es)?|classlabels?|y|targets?|conditions?|trial type)( name)?"
)


def _numbers(cells: Sequence[str]) -> np.ndarray:
    """Written times as seconds, and NaN for other words."""
    decimal = decimal_mark([cells])
    numbers = np.array([parse_number(cell, decimal) for cell in cells], float)
    return np.where(np.isnan(numbers), written_seconds(cells), numbers)


def _columns(text: Text) -> tuple[dict[str, list[str]], list[int], str]:
    """With their line numbers and the times' key. Unix times and written ones need no heading."""
    columns, numbers = headed_columns(text, _TIME)
    if not columns and (lines := list(text.lines.values())):
        row = split_line(lines[len(lines) // 2], separator := find_separator(lines))
        if dated := [i for i, time in enumerate(_numbers(row)) if time > (0 if ":" in row[i] else 1e9)]:
            header = separator.join("time" if i == dated[0] else f"column {i + 1}" for i in range(len(row)))
            cues = {n: line for n, line in text.lines.items() if re.search(r"\d{9}|\d:\d\d:\d", line)}
            columns, numbers = headed_columns(replace(text, lines={0: header} | cues), _TIME)
    keys = sorted(filter(_TIME.fullmatch, columns), key=lambda k: (k != "onset", "sample" in k, "trial" in k))
    return columns, numbers, next(iter(keys), "")


def is_cue_table(path: Path) -> bool:
    """Whether a file's rows are events with a time, rather than samples or labels in order."""
    try:
        columns, rows, heading = _columns(read_head(path))
    except UserError:
        return False
    others = {key: cells for key, cells in columns.items() if not _NO_CLASS.fullmatch(key)}
    if len(rows) < 2 or not 0 < len(others) < 30:
        return False
    # Steps of 4 may be seconds between cues or milliseconds between samples, whose rows hold signal.
    steps = np.diff(_numbers(columns[heading]))
    signal = any(len(set(c)) > max(8, len(rows) / 10) and parse_number(c[0]) for c in others.values())
    classes = (np.array(c) for key, c in others.items() if _CLASS.fullmatch(key) or c[0].isalpha())
    eventful = not signal or any(len(run_starts(cells)) > len(rows) / 5 for cells in classes)
    return bool(eventful and np.mean((steps > 0.2) & (steps != 1)) > 0.3 > np.mean(steps < 0))


def has_column(path: Path, wanted: str | int | None) -> bool:
    is_table = wanted is not None and path.suffix.lower() in TEXT_SUFFIXES
    return is_table and column_key(str(wanted)) in _columns(read_head(path))[0]


def _on_clock(stamps: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """The nearest samples; NaN where there is none."""
    samples = np.rint(np.interp(seconds, stamps, np.arange(len(stamps))))
    return np.where(np.abs(stamps[samples.astype(int)] - seconds) < _NEAR_SECONDS, samples, np.nan)


def _samples(recording: Recording, rate: float, times: np.ndarray, heading: str, written: bool) -> np.ndarray:
    """The sample at each time. All are NaN if the times fit none of the recording's clocks."""
    tick = tick_of(times, heading)
    seconds, stamps, count = times * (tick or 1), recording.stamps, recording.signals.shape[-1]
    dated = np.median(seconds) > 1e9
    if not (tick or written) and re.search("sample|latency", heading):
        return times - (heading == "latency")  # EEGLAB counts from 1
    if heading.startswith("onset") and not (dated or written):
        return seconds * rate
    if stamps is None or len(stamps) < count or np.diff(stamps).min() < -2:  # or the clock was set back
        stamps = np.arange(count) / rate + (stamps[0] if stamps is not None and len(stamps) == 1 else 0)
    stamps = np.maximum.accumulate(sample_times(stamps, rate)[0])
    timeless = (written and not dated) or (dated and stamps[0] < 2 * DAY)  # one side has no date
    shifts = (seconds + 1800 * halves - stamps[0] for halves in [0, *range(-28, 29 if written else -28)])
    own, *zones = (_on_clock(stamps - stamps[0], shift % DAY if timeless else shift) for shift in shifts)
    # A written time may be in another zone, if just one puts every cue in the recording.
    if len(zones := [samples for samples in zones if np.isfinite(samples).all()]) == 1 or dated:
        return zones[0] if len(zones) == 1 else own
    readings = [seconds, times / 1000] if times.max() > count else [seconds]  # ms, unless they may be samples
    tries = (_on_clock(clock, reading) for reading in readings for clock in (stamps, stamps - stamps[0]))
    return next((samples for samples in (own, *tries) if np.isfinite(samples).mean() > 0.5), own * np.nan)


def _with_cue_table(recording: Recording, rate: float, path: Path, wanted: str | int | None) -> Recording:
    columns, numbers, heading = _columns(text := read_text(path))
    if not columns:
        raise UserError(f"{path.name} has no 'onset' column, nor another with the cues' times.")
    notes = [*(note for note in recording.notes if not note.startswith("the markers ")), *text.notes]
    empty = [""] * len(numbers)
    names, codes = columns.get("trial type", empty), columns.get("value", empty)
    if wanted is not None:
        names, codes = empty, columns.get(column_key(str(wanted)), empty)
    elif not any(map(marker_text, names + codes)) and not (recording.markers and path.suffix == ".tsv"):
        # The one other column whose values vary and recur; of several, the one that is headed like a class.
        keys = [key for key in columns if not (_NO_CLASS.fullmatch(key) or owner_role(key))]
        varied = [key for key in keys if 1 < len(set(columns[key])) <= max(2, len(numbers) / 2)]
        if len(likely := [key for key in varied or keys if _CLASS.fullmatch(key)] or varied) != 1:
            remedy = "Name the one with the classes in dataset.marker_column"
            return replace(recording, unmarked=f"{path.name} has the columns {', '.join(columns)}. {remedy}")
        codes = columns[likely[0]]
        notes.append(f"the markers are taken from '{likely[0]}' in {path.name} (see dataset.marker_column)")
    codes = list(map(label_text, codes))
    # Under a failed formula, the code would be a class beside the names.
    unnamed = (code and not SHEET_ERROR.fullmatch(name) for name, code in zip(names, codes, strict=True))
    if not (rows := [row for row, coded in enumerate(unnamed) if coded or marker_text(names[row])]):
        return recording
    cells, times = columns[heading], _numbers(columns[heading])
    for row in (row for row in rows if not abs(times[row]) < 1e20):
        raise UserError(f"{path.name}, line {numbers[row]}: the {heading} '{cells[row][:40]}' is not a time.")
    samples = _samples(recording, rate, times[rows], heading, written=":" in cells[rows[0]])
    if (outside := np.isnan(samples)).all():
        raise UserError(
            f"The times in {path.name} ({cells[rows[0]]} to {cells[rows[-1]]}) are not on the clock of "
            f"{recording.path.name}. To count from its start, head them 'onset' (s), 'onset_ms' or 'sample'."
        )
    for key in filter(owner_role, () if recording.stretches else columns):
        if len({*np.array(columns[key])[rows][~outside], ""}) > 2:
            raise UserError(f"{path.name} gives one recording more than one {key}. Save a file for each.")
    notes += [f"{outside.sum()} times in {path.name} are outside it, or in a gap"] * bool(outside.any())
    lengths = np.nan_to_num(_numbers(columns.get("duration", empty))).clip(0, 1e9) * rate
    return replace(recording, notes=tuple(notes)).annotated(
        (Marker(round(sample), *filter(None, (marker_text(names[row]), codes[row]))), round(lengths[row]))
        for row, sample in zip(rows, samples, strict=True)
        if np.isfinite(sample)
    )


def holds_only_cues(path: Path) -> bool:
    name = path.name.lower()
    if not path.is_file():
        return False
    if MNE_EVENTS.search(name) or name.endswith(("evt.bdf", "annot.fif")):  # Neuracle's has an empty signal
        return True
    if name.endswith(_EDF_PLUS):
        return re.match(rb"1 +[EB]DF Annotations", first_bytes(path, 272)[252:]) is not None
    return name.endswith(TEXT_SUFFIXES) and is_cue_table(path)


def with_cue_file(recording: Recording, path: Path, column: str | int | None = None) -> Recording:
    """With that file's cues in place of its own markers. `column` is that of the classes in a table."""
    if recording.epoched or not (rate := recording.sfreq):
        return recording
    if path.suffix.lower() in TEXT_SUFFIXES and not MNE_EVENTS.search(path.name):
        return _with_cue_table(recording, rate, path, column)
    import mne

    first, count = float(recording.first_sample), recording.signals.shape[-1]
    if path.suffix.lower() in _EDF_PLUS:  # it may start later than the recording
        first, clock = 0, re.fullmatch(rb"(\d\d)\D(\d\d)\D(\d\d)", first_bytes(path, 184)[176:])
        if clock and recording.stamps is not None and recording.path.suffix.lower() in _EDF_PLUS:
            later = int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3]) - int(recording.stamps[0]) % DAY
            first = -later * rate if abs(later) * rate < count else 0
    with mne.use_log_level("error"):
        if MNE_EVENTS.search(path.name):
            events = [(sample, code, 0) for sample, _, code in mne.read_events(path).tolist() if code]
        else:
            listed = mne.read_annotations(path)
            events = [(own["onset"] * rate, own["description"], own["duration"]) for own in listed]
    recording = recording.annotated(
        (Marker(round(at - first), marker_text(text)), round(seconds * rate)) for at, text, seconds in events
    )
    if not any(0 <= marker.sample < count for marker in recording.markers):
        raise UserError(f"{path.name} has no cue within {recording.path.name}. Check that they are a pair.")
    return recording.noting(f"the markers are taken from {path.name}")


class LabelFile(NamedTuple):
    labels: list[str]  # '' where one is missing
    notes: tuple[str, ...]
    columns: dict[str, np.ndarray]  # those beside the labels, which may name subjects and sessions


def _without_titles(labels: list[str]) -> list[str]:
    """Drop the first lines while they occur once and are words above numbers, or sentences above words."""
    counts = Counter(labels)
    numeric = sum(map(is_code, labels)) > len(labels) / 2
    longest = max((len(label.split()) for label, count in counts.items() if count > 1), default=1)
    for start, label in enumerate(labels):
        wordy = len(label.split()) > max(2, longest) or label.endswith(":")
        if counts[label] > 1 or not (wordy or (numeric and label and not is_code(label))):
            return labels[start:]
    return labels


def _unheaded(text: Text) -> list[str]:
    """A row of labels, or the one column that can hold them."""
    lines = list(text.lines.values())
    numbers = all(map(is_code, lines[-1].split()))
    separator = find_separator(lines, "\t;|," + " " * (numbers or len(lines) == 1))
    rows = [split_line(line, separator) for line in lines]
    width = mode(map(len, reversed(rows)))
    rows = list(dropwhile(lambda row: separator and len(row) != width, rows))
    if len(rows) == 1:
        return [label_text(cell) for cell in rows[0] if cell]
    if any(any(row[width:]) for row in rows):
        raise UserError(f"The lines of {text.name} differ in length. Write one label on each line.")
    columns = [_without_titles([label_text("".join(row[i : i + 1])) for row in rows]) for i in range(width)]
    found = [i for i, column in enumerate(columns) if any(column)]
    if len(found) > 1:  # trial numbers and onsets never repeat; other columns never change
        found = [i for i in found if 1 < len(set(columns[i][1:])) < len(columns[i]) - 1]
    headed = width > 1 and not any(map(is_code, rows[0])) and any(map(is_code, rows[-1]))
    if len(found) != 1 or owner_role(rows[0][found[0]]) or (headed and len(columns[found[0]]) == len(rows)):
        raise UserError(f"It is not clear which column of {text.name} holds the labels. Head it 'label'.")
    return columns[found[0]]


def parse_labels(text: Text) -> LabelFile:
    columns, _ = headed_columns(text, _HEADING)
    heading, *more = list(filter(_HEADING.fullmatch, columns)) or [""]
    rows = [row for row, cell in enumerate(columns.get(heading, ())) if column_key(cell) != heading]
    if not heading or len(rows) < 0.9 * len(columns[heading]):  # a class that is called 'target'
        return LabelFile(_unheaded(text), text.notes, {})
    if more:
        raise UserError(f"{text.name} has several columns of labels: {heading}, {more[0]}. Keep one.")
    if not rows:
        raise UserError(f"{text.name} has a header but no labels.")
    cells = {key: [label_text(own[row]) for row in rows] for key, own in columns.items()}
    owners = {key: filled_down(np.array(own)) for key, own in cells.items() if owner_role(key) and any(own)}
    return LabelFile(cells[heading], text.notes, owners)


def read_label_file(path: Path) -> LabelFile:
    with reading(path):
        if path.suffix.lower() not in ARRAY_SUFFIXES:
            return parse_labels(read_text(path))
        labels, vectors = stored_labels(path)
        return LabelFile(labels, (), vectors)

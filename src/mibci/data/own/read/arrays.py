"""NPZ, MAT and HDF5 files: cut trials or a continuous signal, in one array or in one for each set or run.

Cut trials: `X` as (trials, channels, samples) in any order of axes, or (trials, samples) for one channel.
    Axes of length 1 are ignored. `y` holds numbers, text or one-hot rows.
Training and test sets: `x_train`, `y_train`, `x_test` and `y_test`; also `train.X`, `trainX` and a validation
    set. They become sessions in that order, unless the file's name gives one.
g.tec: `P_C_S` with `samplingfrequency`, `pretrigger` and the attributes as classes, or one long trial with
    `marker`.
FieldTrip: `trial`, `time`, `label`, `fsample` and the first column of `trialinfo`, or one long trial with an
    `event` struct or a trigger channel.
BCI competitions III and IV, BBCI toolbox: `cnt` (as 16-bit integers, 0.1 µV each), `mrk.pos` or `mrk.time`,
    and `mrk.y`, `toe` or `event.desc`. `mrk.mat` may lie beside `cnt.mat`.
BioSig: `s` and `HDR`, which may lie in `NAME_HDR.mat` or `NAME_header.mat` beside `NAME.mat` or `NAME_s.mat`.
    The cues are `EVENT` if it has GDF's, or else `TRIG` and `Classlabel`.
BNCI Horizon: A cell of runs with `X`, `trial` and `y`.
OpenViBE: `samples`, and `stims` as rows of (seconds, code).
Any continuous signal: A row or a column per channel. The cues are `onsets` with `y`, MNE's `events`, a marker
    vector as long as the signal, or rows for time and markers as in a table.

A cut trial starts at its cue, unless `tmin`, a `times` vector that starts below 0, or `dataset.cue_at` says
otherwise. `TRIG` and `trial` mark the start of a trial, so set `dataset.tmin` to the cue's delay. Onsets are
samples, from 1 in MAT and from 0 in NPZ. Fractions, and numbers that all fit the recording's length in
seconds, are seconds.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mibci.data.own.limits import check_channels, check_values
from mibci.data.own.markers import GDF_CLASSES, GDF_UNKNOWN_CUE, Marker, run_starts, sample_of
from mibci.data.own.read.channel_kinds import is_whole
from mibci.data.own.read.columns import column_markers
from mibci.data.own.read.companions import header_file
from mibci.data.own.read.table import Column, Table
from mibci.data.own.read.table_recording import recording_of_table
from mibci.data.own.read.units import unit_named
from mibci.data.own.read.variable_roles import (
    MIN_SAMPLES,
    NAMES,
    SETS,
    Stored,
    field_of,
    is_real,
    is_text,
    set_of,
    stored_signals,
    texts_of,
)
from mibci.data.own.read.variables import read_variables
from mibci.data.own.recording import (
    Hints,
    Recording,
    Stretch,
    find_column,
    is_placeholder,
    not_eeg,
    placeholders,
)
from mibci.errors import UserError

_LAYOUTS = ((0, 1, 2), (0, 2, 1), (2, 0, 1), (2, 1, 0), (1, 0, 2), (1, 2, 0))  # of trials, channels, samples
_LONG = 50  # times the other axis: then a label file has a label per sample, not per trial
_FAULTS = ("artifact", "remove")  # g.tec's attributes that are no classes
_CUBE = "(trials, channels, samples)"
_PER_SAMPLE = ("marker", "markers", "trig", "trigger", "triggers", "stim", "events", *NAMES["labels"])


def _axis_of_trials(stored: Stored, hints: Hints) -> int | None:
    """In an array of two axes, if it holds one channel's trials and not a continuous signal."""
    if len(stored.channels) > 1 or stored.find("onsets", fits=np.size) or hints.marker_column is not None:
        return None
    shape, name = stored[stored.name].shape, stored.find_labels()
    labels = np.ravel(stored[name]) if name and stored[name].squeeze().ndim == 1 else np.empty(0)
    count = len(labels) or hints.n_trials
    if count is None or count not in shape or len(set(labels.tolist())) == count:
        return None
    other = shape[1 - shape.index(count)]
    blocks = len(run_starts(labels)) < 0.3 * count if labels.size else count > _LONG * other
    per_sample = blocks and count > other and not stored.channels
    return None if per_sample or other < MIN_SAMPLES else shape.index(count)


def _unmarked(stored: Stored, signals: np.ndarray, shape: tuple[int, ...]) -> Recording:
    """With what other variables say of `signals`, which were stored in that `shape`."""
    if len(stored.channels) not in (0, signals.shape[-2]):
        raise stored.refusal(f"has {len(stored.channels)} channel names for signals of shape {shape}")
    unit = stored.named("unit", "units")
    return Recording(
        path=stored.path,
        signals=np.ascontiguousarray(signals, dtype=np.float32),
        unit=unit_named("".join(texts_of(stored[unit])[:1])) if unit else None,
        sfreq=stored.number(stored.find("sfreq")),
        channels=stored.channels or placeholders(signals.shape[-2]),
        auxiliary=not_eeg(stored.channels),
    )


def _find_layout(signals: np.ndarray, n_trials: int | None, n_channels: int) -> tuple[int, ...]:
    """The commonest layout that fits the counts, with more samples than channels and smooth in time."""
    shape, layouts = signals.shape, list(_LAYOUTS)
    corner = np.nan_to_num(signals[:64, :64, :64].astype(np.float64))
    rough = [np.median(np.abs(np.diff(corner, axis=i))) if shape[i] > 1 else np.inf for i in range(3)]
    for fits in (
        lambda trial, channel, time: shape[trial] == n_trials,
        lambda trial, channel, time: shape[channel] == n_channels,
        lambda trial, channel, time: shape[channel] <= shape[time],
        lambda trial, channel, time: rough[trial] >= 0.7 * rough[time],
    ):
        layouts = [layout for layout in layouts if fits(*layout)] or layouts
    return layouts[0]


def _trial_labels(stored: Stored) -> tuple[list[str] | None, list[str]]:
    """And notes. g.tec has a row of flags for each attribute instead."""
    if name := stored.find_labels():
        return stored.labels(name), []
    flags, names = stored.named("attribute", fits=np.size), stored.named("attributename", fits=is_text)
    if not (flags and names and len(stored[flags]) == stored[names].size):
        return None, []
    rows = dict(zip(texts_of(stored[names]), stored[flags] != 0, strict=True))
    faults = {name: rows.pop(name).sum() for name in list(rows) if name.lower() in _FAULTS}
    labels = ["/".join(name for name in rows if rows[name][trial]) for trial in range(stored[flags].shape[1])]
    return labels, [f"{n} trials are marked as {name}, and are kept" for name, n in faults.items() if n]


def _tmin(stored: Stored, n_samples: int, rate: float | None) -> float | None:
    """The seconds from the cue to the first sample."""
    if (tmin := stored.number(stored.named("tmin"))) is not None or not rate:
        return tmin
    if (before := stored.number(stored.named("pretrigger", fits=np.size))) is not None:
        return -before / rate or 0.0
    name = stored.named("times", "time", fits=lambda v: v.dtype.kind in "if" and v.shape[-1:] == (n_samples,))
    if name and n_samples > 1:
        times = stored[name].reshape(-1, n_samples)[0].astype(np.float64)
        step = (times[-1] - times[0]) / (n_samples - 1)
        # Only a time before 0 shows that they count from a cue. They may be seconds or milliseconds.
        if times[0] < 0 and np.isclose(step * rate, [1, 1000], rtol=0.01).any():
            return round(times[0] / step) / rate
    return None


def _read_epoched(stored: Stored, signals: np.ndarray, hints: Hints, earlier: list[Recording]) -> Recording:
    """The trials of the file's `earlier` sets have the same shape."""
    labels, notes = _trial_labels(stored)
    expected = stored.channels or [name for name in hints.channels or () if not is_placeholder(name)]
    layout = _find_layout(signals, hints.n_trials if labels is None else len(labels), len(expected))
    if stored.named("pretrigger"):  # g.tec's
        layout = (0, 2, 1)
    elif earlier:
        shape = earlier[0].signals.shape[1:]
        alike = (own for own in (layout, *_LAYOUTS) if signals.transpose(own).shape[1:] == shape)
        layout = next(alike, layout)
    count, _, n_samples = signals.transpose(layout).shape
    if labels is not None and len(labels) != count:
        raise stored.refusal(f"has {len(labels)} labels for signals of shape {signals.shape}")
    if layout != _LAYOUTS[0]:
        axes = ", ".join(("trials", "channels", "samples")[layout.index(axis)] for axis in range(3))
        notes.append(f"the axes are read as ({axes})")
    recording = _unmarked(stored, signals.transpose(layout), signals.shape).noting(*notes)
    rate = hints.sfreq if recording.sfreq is None else recording.sfreq
    markers = [Marker(trial, text) for trial, text in enumerate(labels or [""] * count)]
    recording = replace(recording, sfreq=rate, tmin=_tmin(stored, n_samples, rate), markers=markers)
    if hints.marker_column is not None:
        row = find_column("marker_column", hints.marker_column, recording.channels, stored.path)
        recording = replace(recording, auxiliary=recording.auxiliary | {recording.channels[row]})
        recording = recording.triggered(recording.signals[:, row])
    return stored.with_class_names(recording)


def _is_vector(values: np.ndarray) -> bool:
    return values.size > 0 and values.squeeze().ndim < 2


def _samples(stored: Stored, name: str, onsets: np.ndarray, rate: float | None, count: int) -> np.ndarray:
    """MATLAB counts them from 1. Fractions, and numbers too small for samples among `count`, are seconds."""
    onsets, field, first = onsets.astype(float).ravel(), field_of(name), stored.path.suffix.lower() == ".mat"
    if not np.isfinite(onsets).all():
        raise stored.refusal(f"has NaN among the onsets in '{name}'")
    own = stored.number(stored.named("fs", beside=name)) if field == "pos" else None
    if rate and own and own != rate:
        onsets = np.rint((onsets - 1) * rate / own) + 1  # counted before the signal was resampled
    elif field == "pos" and (span := stored.named("sampleinfo", fits=np.size)):
        onsets = onsets - stored[span].flat[0] + 1  # FieldTrip counts from the start of the raw file
    small = rate is not None and len(onsets) > 1 and onsets.max() * rate <= count
    if field not in ("stims", "time") and is_whole(onsets) and not small:
        return onsets - first
    if rate is None:
        raise UserError(
            f"{stored.path.name} has its onsets as times, and no sampling rate. Set dataset.sfreq."
        )
    if field == "time" and not small:  # the BBCI toolbox gives the first sample the time of its end, in ms
        return np.rint(onsets * rate / 1000) - 1
    resampled = field != "stims" and onsets.max() * rate > 2 * count  # so they are samples, though fractions
    return np.rint(onsets - first if resampled else onsets * rate)


def _find_onsets(stored: Stored, n_samples: int) -> str | None:
    def fits(values: np.ndarray) -> bool:
        return is_real(values) and 0 < values.size < n_samples / 2

    found = (stored.named(field, fits=fits) for field in (*NAMES["onsets"], "time"))
    listed = [n for n in found if n and (_is_vector(stored[n]) or field_of(n) in ("stims", "events"))]
    listed = [name for name in listed if field_of(name) != "time" or "mrk" in name.lower()]
    # BioSig has both its events and the starts of its trials. The events have the cues, if they are GDF's.
    if len(listed) > 1 and (types := stored.named("typ", beside=listed[0], fits=np.size)):
        return listed[not set(texts_of(stored[types])) & {*GDF_CLASSES, GDF_UNKNOWN_CUE}]
    return listed[0] if listed else None


def _with_listed_markers(stored: Stored, name: str, recording: Recording, rate: float | None) -> Recording:
    onsets, field = stored[name], field_of(name)
    if not is_real(onsets):
        raise stored.refusal(f"has no numbers in '{name}' for onsets")
    types = stored.named("typ", beside=name, fits=np.size) if field == "pos" else None
    source = stored.given.get("labels") or types or stored.find_labels(beside=name)
    source = source or stored.named("toe", "desc", beside=name, fits=lambda v: v.size == onsets.size)  # BBCI
    if _is_vector(onsets):
        texts = stored.labels(source) if source else [""] * onsets.size
    else:  # OpenViBE's (time, code, duration), or MNE's (sample, previous code, code)
        source, onsets, texts = None, onsets[:, 0], texts_of(onsets[:, 1 if field == "stims" else -1])
    if len(texts) != onsets.size:
        raise stored.refusal(f"has {len(texts)} labels in '{source}' for {onsets.size} onsets in '{name}'")
    samples = map(int, _samples(stored, name, onsets, rate, recording.signals.shape[-1]))
    notes = [f"the markers are taken from '{name}'" + (f" and '{source}'" if source else "")]
    if field in ("trig", "trial"):  # as BioSig and the BNCI data sets call them
        notes.append(f"'{name}' marks the start of each trial, and the cue may be later: check dataset.tmin")
    recording = replace(recording.noting(*notes), markers=sorted(map(Marker, samples, texts), key=sample_of))
    if source and source == types:
        return recording
    return stored.with_class_names(replace(recording, cued=_is_vector(stored[name])))


def _with_marker_vector(stored: Stored, name: str, recording: Recording) -> Recording:
    values = stored[name].ravel()
    if len(run_starts(values)) > 0.3 * len(values):
        raise stored.refusal(f"seems to have a row per trial, and needs {_CUBE} for '{name}'")
    cells = np.array(texts_of(values), object) if is_text(values) else values.astype(np.float64)
    markers, blocks = column_markers(Column(name, cells, {}))
    recording = recording.noting(f"the markers are taken from '{name}'")
    return stored.with_class_names(replace(recording, markers=markers, blocks=blocks))


def _with_markers(stored: Stored, recording: Recording, rate: float | None) -> Recording | None:
    """A continuous signal with those of other variables: a list, a value per sample, or one label for all."""
    # g.tec has rows of (sample, trial, number of the marker's name).
    rows, names = stored.named("marker", fits=lambda v: v.shape[1:] == (3,)), stored.named("markername")
    if rows and names and stored[rows].size:
        texts = texts_of(stored[names])
        markers = (Marker(int(sample) - 1, texts[int(kind) - 1]) for sample, _, kind in stored[rows])
        return replace(recording, markers=sorted(markers))
    n_samples = recording.signals.shape[1]
    if (name := stored.given.get("labels")) and stored[name].size == n_samples:
        return _with_marker_vector(stored, name, recording)
    if name := stored.given.get("onsets") or _find_onsets(stored, n_samples):
        return _with_listed_markers(stored, name, recording, rate)
    if name := stored.named(*_PER_SAMPLE, fits=lambda v: _is_vector(v) and v.size == n_samples):
        return _with_marker_vector(stored, name, recording)
    if not (name := stored.find_labels()) or not stored[name].size:
        return None
    if stored[name].size > 1:
        raise stored.refusal(f"has labels in '{name}', but neither {_CUBE} nor onsets")
    trial = replace(recording, signals=recording.signals[None], markers=[Marker(0, *stored.labels(name))])
    return stored.with_class_names(trial)


def _read_continuous(stored: Stored, hints: Hints) -> Recording:
    signals = np.atleast_2d(stored[stored.name].squeeze())
    if signals.ndim != 2 or not is_real(signals):
        raise stored.refusal(f"needs real numbers of shape {_CUBE} in '{stored.name}'")
    signals = signals.T if len(signals) > signals.shape[1] else signals
    check_channels(stored.path, len(signals))
    unmarked = (
        f"'{stored.name}' is one stretch of signal, without markers. If another variable or a channel holds "
        "them, set dataset.variables={onsets:NAME,labels:NAME} or dataset.marker_column"
    )
    bare = replace(_unmarked(stored, signals, signals.shape), unmarked=unmarked)
    if field_of(stored.name) == "cnt" and signals.dtype == np.int16 and bare.unit is None:
        signals = bare.signals * np.float32(0.1)  # as the BCI competitions store it
        bare = replace(bare, signals=signals, unit="uV")
    if hints.marker_column is None and (marked := _with_markers(stored, bare, bare.sfreq or hints.sfreq)):
        return marked
    # Such an array is a table, whose columns may hold time, a device's counters and the markers.
    headings = stored.channels or [""] * len(signals)
    columns = [Column(name, row.astype(np.float64), {}) for name, row in zip(headings, signals, strict=True)]
    read = recording_of_table(Table(columns, range(signals.shape[1]), [], "", ()), stored.path, hints)
    read = replace(read, unit=bare.unit or read.unit, sfreq=bare.sfreq or read.sfreq, unmarked=unmarked)
    return replace(read, notes=tuple(n for n in read.notes if not (bare.sfreq and "the rate is taken" in n)))


def _read_one(stored: Stored, hints: Hints, earlier: list[Recording]) -> Recording:
    signals = stored[stored.name]
    check_values(stored.path.name, signals.size)
    while signals.ndim > 3 and 1 in signals.shape[1:]:  # networks want such axes
        signals = signals.squeeze(signals.shape.index(1, 1))
    if signals.ndim == 2 and (axis := _axis_of_trials(stored, hints)) is not None:
        signals = np.moveaxis(signals, axis, 0)[:, None]
    signals = signals[0] if signals.ndim == 4 and len(signals) == 1 else signals
    fieldtrip = field_of(stored.name) == "trial" and not stored.named("trialinfo")
    one_long_trial = signals.ndim == 3 and len(signals) == 1 and (fieldtrip or stored.named("markername"))
    epoched = signals.ndim == 3 and is_real(signals) and not one_long_trial
    recording = _read_epoched(stored, signals, hints, earlier) if epoched else _read_continuous(stored, hints)
    count = recording.signals.shape[0 if recording.epoched else 1]
    return replace(recording, stretches=recording.stretches or stored.stretches(count))


def _joined(parts: list[Recording], stored: list[Stored]) -> Recording:
    """One after the other. Training and test sets become sessions."""
    first, axis = parts[0], 0 if parts[0].epoched else 1
    if len({(p.channels, p.sfreq, p.tmin, p.epoched and p.signals.shape[2]) for p in parts}) > 1:
        raise stored[0].refusal("has sets of signals that differ in their channels, rate or length")
    markers, stretches, gaps, start = list[Marker](), list[Stretch](), list[tuple[int, int]](), 0
    for part, one in zip(parts, stored, strict=True):
        session = set_of(one.name) if set_of(one.name) in SETS else ""
        for own in part.stretches or [Stretch(0)]:
            stretches.append(Stretch(own.start + start, own.subject, session or own.session))
        markers += [marker._replace(sample=marker.sample + start) for marker in part.markers]
        gaps += [(a + start, b + start) for a, b in [(0, 0), *part.gaps] if not part.epoched]
        start += part.signals.shape[axis]
    return replace(
        first,
        markers=markers,
        stretches=stretches,
        gaps=gaps,
        signals=np.concatenate([part.signals for part in parts], axis),
        blocks=any(part.blocks for part in parts),
        cued=all(part.cued for part in parts if part.markers),
        notes=tuple(dict.fromkeys(re.sub(r"\{\d+\}", "{}", note) for part in parts for note in part.notes)),
    )


def read_arrays(path: Path, hints: Hints) -> Recording:
    variables = (read_variables(header) if (header := header_file(path)) else {}) | read_variables(path)
    stored, parts = stored_signals(variables, hints.variables or {}, path), list[Recording]()
    for one in stored:
        parts.append(_read_one(one, hints, parts))
    recording = parts[0] if len(parts) == 1 else _joined(parts, stored)
    return recording.noting(f"its header is read from {header.name}") if header else recording

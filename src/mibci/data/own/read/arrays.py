"""NPZ, MAT and HDF5 files: cut trials or a continuous signal, in one array or in one for each set or run."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mibci.data.own.limits import check_channels, check_values
from mibci.data.own.markers import (
    GDF_CLASSES,
    GDF_UNKNOWN_CUE,
    Marker,
    epoch_markers,
    marker_text,
    run_starts,
)
from mibci.data.own.read.channel_kinds import is_whole
from mibci.data.own.read.columns import column_markers
from mibci.data.own.read.companions import header_file
from mibci.data.own.read.table import Column, Table
from mibci.data.own.read.table_recording import recording_of_table
from mibci.data.own.read.variable_roles import (
    FEWEST_SAMPLES,
    NAMES,
    SETS,
    Stored,
    channel_names,
    field_of,
    find_labels,
    is_filled,
    is_text,
    parent_of,
    set_of,
    stored_signals,
    stretches_in,
    texts_of,
    unit_of,
    with_class_names,
)
from mibci.data.own.read.variables import label_texts, list_variables, read_variables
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

Axes = tuple[int, ...]  # those of the trials, the channels and the samples
_LAYOUTS = ((0, 1, 2), (0, 2, 1), (2, 0, 1), (2, 1, 0), (1, 0, 2), (1, 2, 0))  # the commonest first
_LONG = 50  # times the other axis: then a label file has a label per sample, not per trial
_FAULTS = ("artifact", "remove")  # g.tec's attributes that are no classes
_PER_SAMPLE = ("marker", "markers", "trig", "trigger", "triggers", "stim", "events", *NAMES["labels"])
_TRIAL_STARTS = ("trig", "trial")  # as BioSig and the BNCI data sets call them


def cube_of(stored: Stored, hints: Hints) -> np.ndarray:
    """Without the axes of length 1 that networks want, and with one for the channel if there is only one."""
    signals = stored[stored.name]
    while signals.ndim > 3 and 1 in signals.shape[1:]:
        signals = signals.squeeze(signals.shape.index(1, 1))
    if signals.ndim == 2 and (axis := _axis_of_trials(stored, hints)) is not None:
        return np.moveaxis(signals, axis, 0)[:, None]
    return signals[0] if signals.ndim == 4 and len(signals) == 1 else signals


def _axis_of_trials(stored: Stored, hints: Hints) -> int | None:
    """In an array of two axes, if it holds one channel's trials and not a continuous signal."""
    shape, names = stored[stored.name].shape, channel_names(stored)
    if (names and len(names) > 1) or stored.find("onsets", fits=is_filled) or hints.marker_column is not None:
        return None
    name = find_labels(stored)
    labels = np.ravel(stored[name]) if name and stored[name].squeeze().ndim == 1 else np.empty(0)
    count = len(labels) or hints.n_trials
    if count is None or count not in shape or len(set(labels.tolist())) == count:
        return None
    axis = shape.index(count)
    blocks = len(run_starts(labels)) < 0.3 * count if labels.size else count > _LONG * shape[1 - axis]
    per_sample = blocks and count > shape[1 - axis]
    return None if (per_sample and not names) or shape[1 - axis] < FEWEST_SAMPLES else axis


def _roughness(signals: np.ndarray, axis: int) -> float:
    corner = np.nan_to_num(signals[:64, :64, :64].astype(np.float64))
    return float(np.median(np.abs(np.diff(corner, axis=axis)))) if corner.shape[axis] > 1 else np.inf


def _find_layout(signals: np.ndarray, n_trials: int | None, n_channels: int | None) -> Axes:
    """The commonest layout that fits the counts, with more samples than channels and smooth in time."""
    shape, layouts = signals.shape, list(_LAYOUTS)
    rough = [_roughness(signals, axis) for axis in range(3)]
    for fits in (
        lambda trial, channel, time: shape[trial] == n_trials,
        lambda trial, channel, time: shape[channel] == n_channels,
        lambda trial, channel, time: shape[channel] <= shape[time],
        lambda trial, channel, time: rough[trial] >= 0.7 * rough[time],
    ):
        layouts = [layout for layout in layouts if fits(*layout)] or layouts
    return layouts[0]


def _attributes(stored: Stored) -> tuple[list[str] | None, list[str]]:
    """g.tec's labels, from a row of flags for each attribute; and notes."""
    flags, names = stored.named("attribute", fits=is_filled), stored.named("attributename", fits=is_text)
    if not (flags and names and len(stored[flags]) == stored[names].size):
        return None, []
    rows = dict(zip(texts_of(stored[names]), stored[flags] != 0, strict=True))
    faults = {name: rows.pop(name).sum() for name in list(rows) if name.lower() in _FAULTS}
    labels = ["/".join(name for name in rows if rows[name][trial]) for trial in range(stored[flags].shape[1])]
    return labels, [
        f"{count} trials are marked as {name}, and are kept" for name, count in faults.items() if count
    ]


def _labels(stored: Stored) -> tuple[list[str] | None, list[str]]:
    if not (name := find_labels(stored)):
        return _attributes(stored)
    values = stored[name]
    first_column = name.lower().endswith("trialinfo") and values.ndim == 2 and len(values) > 1
    return label_texts(values[:, 0] if first_column else values, stored.path), []


def _timing(stored: Stored, n_samples: int, usual_rate: float | None) -> tuple[float | None, float | None]:
    """The rate, and the seconds from the cue to the first sample."""
    rate, tmin = stored.number(stored.find("sfreq")), stored.number(stored.named("tmin"))
    if tmin is not None:
        return rate, tmin
    known = rate or usual_rate
    if known and (before := stored.number(stored.named("pretrigger", fits=is_filled))) is not None:
        return rate, -before / known or 0.0
    name = stored.named("times", "time", fits=lambda v: v.dtype.kind in "if" and v.shape[-1:] == (n_samples,))
    if known and name and n_samples > 1:
        times = stored[name].reshape(-1, n_samples)[0].astype(np.float64)
        step = (times[-1] - times[0]) / (n_samples - 1)
        # Only a time before 0 shows that they count from a cue. They may be seconds or milliseconds.
        if times[0] < 0 and np.isclose(step * known, [1, 1000], rtol=0.01).any():
            return rate, round(times[0] / step) / known
    return rate, None


def read_epoched(
    stored: Stored, signals: np.ndarray, hints: Hints, like: Recording | None = None
) -> Recording:
    """`like` is an earlier set of the same file, whose trials have the same shape."""
    names = channel_names(stored)
    labels, notes = _labels(stored)
    n_trials = hints.n_trials if labels is None else len(labels)
    expected = names or [name for name in hints.channels or () if not is_placeholder(name)]
    layout = _find_layout(signals, n_trials, len(expected))
    if stored.named("pretrigger"):  # g.tec's
        layout = (0, 2, 1)
    elif like and signals.transpose(layout).shape[1:] != like.signals.shape[1:]:
        alike = (own for own in _LAYOUTS if signals.transpose(own).shape[1:] == like.signals.shape[1:])
        layout = next(alike, layout)
    arranged = np.ascontiguousarray(signals.transpose(layout), dtype=np.float32)
    for what, given, length in (
        ("labels", labels, len(arranged)),
        ("channel names", names, arranged.shape[1]),
    ):
        if given is not None and len(given) != length:
            raise UserError(
                f"{stored.path.name} has {len(given)} {what} for signals of shape {signals.shape}. "
                "Save (trials, channels, samples), with a label per trial and a name per channel. "
                f"It has: {list_variables(stored.variables)} (see dataset.variables)."
            )
    if layout != _LAYOUTS[0]:
        axes = ", ".join(("trials", "channels", "samples")[layout.index(axis)] for axis in range(3))
        notes.append(f"the axes are read as ({axes})")
    channels = names or placeholders(arranged.shape[1])
    rate, tmin = _timing(stored, arranged.shape[2], hints.sfreq)
    markers = [Marker(trial, text) for trial, text in enumerate(labels or [""] * len(arranged))]
    marking = []
    if hints.marker_column is not None:
        marking.append(row := find_column("marker_column", hints.marker_column, channels, stored.path))
        markers = epoch_markers(arranged[:, row, max(0, round(-(tmin or 0) * (rate or hints.sfreq or 0))) :])
    markers, named = with_class_names(stored, markers)
    return Recording(
        path=stored.path,
        signals=arranged,
        unit=unit_of(stored),
        sfreq=rate,
        tmin=tmin,
        channels=channels,
        auxiliary=not_eeg(channels) | {channels[row] for row in marking},
        markers=markers,
        notes=(*notes, *named),
    )


def _is_vector(values: np.ndarray) -> bool:
    return values.size > 0 and values.size == max(values.shape, default=1)


def _samples(
    stored: Stored, name: str, onsets: np.ndarray, recording: Recording, rate: float | None
) -> list[int]:
    """Samples count from 1 in MATLAB. Fractions, and numbers too small to be samples, are seconds."""
    onsets, field = onsets.astype(np.float64).ravel(), field_of(name)
    if not np.isfinite(onsets).all():
        raise stored.refusal(f"has NaN among the onsets in '{name}'")
    small = rate is not None and len(onsets) > 1 and onsets.max() * rate <= recording.signals.shape[-1]
    if field not in ("stims", "time") and is_whole(onsets) and not small:
        return (onsets - (stored.path.suffix.lower() == ".mat")).astype(np.int64).tolist()
    if rate is None:
        raise UserError(
            f"{stored.path.name} has its onsets as times, and no sampling rate. Set dataset.sfreq."
        )
    if field == "time" and not small:  # the BBCI toolbox gives the first sample the time of its end, in ms
        return (np.rint(onsets * rate / 1000) - 1).astype(np.int64).tolist()
    if field != "stims" and onsets.max() * rate > 2 * recording.signals.shape[-1]:  # samples, once resampled
        return np.rint(onsets - (stored.path.suffix.lower() == ".mat")).astype(np.int64).tolist()
    return np.rint(onsets * rate).astype(np.int64).tolist()


def _find_onsets(stored: Stored, n_samples: int) -> str | None:
    if "onsets" in stored.given:
        return stored.given["onsets"]

    def fits(values: np.ndarray) -> bool:
        return values.dtype.kind in "iuf" and 0 < values.size < n_samples / 2

    listed = [name for field in (*NAMES["onsets"], "time") if (name := stored.named(field, fits=fits))]
    listed = [name for name in listed if _is_vector(stored[name]) or field_of(name) in ("stims", "events")]
    listed = [name for name in listed if field_of(name) != "time" or "mrk" in parent_of(name).lower()]
    # BioSig has both its events and the starts of its trials. The events have the cues, if they are GDF's.
    if len(listed) > 1 and (types := stored.named("typ", beside=listed[0], fits=is_filled)):
        return listed[not set(texts_of(stored[types])) & {*GDF_CLASSES, GDF_UNKNOWN_CUE}]
    return listed[0] if listed else None


def _with_listed_markers(stored: Stored, name: str, recording: Recording, rate: float | None) -> Recording:
    onsets, field = stored[name], field_of(name)
    if onsets.dtype.kind not in "iuf":
        raise stored.refusal(f"has no numbers in '{name}' for onsets")
    types = stored.named("typ", beside=name, fits=is_filled) if field == "pos" else None
    source = stored.given.get("labels") or types or find_labels(stored, beside=name)
    source = source or stored.named(
        "toe", "desc", beside=name, fits=lambda v: v.size == onsets.size
    )  # BBCI's
    if not _is_vector(onsets):  # OpenViBE's (time, code, duration), or MNE's (sample, previous code, code)
        source = None
        onsets, texts = onsets[:, 0], texts_of(onsets[:, 1 if field == "stims" else -1])
    else:
        texts = label_texts(stored[source], stored.path) if source else [""] * onsets.size
    if len(texts) != onsets.size:
        raise stored.refusal(f"has {len(texts)} labels in '{source}' for {onsets.size} onsets in '{name}'")
    if (
        field == "pos"
        and rate
        and (own := stored.number(stored.named("fs", beside=name))) not in (None, rate)
    ):
        onsets = (
            np.rint((onsets - 1) * rate / (own or rate)) + 1
        )  # they were counted before the signal was resampled
    elif field == "pos" and (span := stored.named("sampleinfo", fits=is_filled)):
        onsets = onsets - stored[span].flat[0] + 1  # FieldTrip counts from the start of the raw file
    samples = _samples(stored, name, onsets, recording, rate)
    markers = sorted(map(Marker, samples, texts), key=lambda marker: marker.sample)
    notes = [f"the markers are taken from '{name}'" + (f" and '{source}'" if source else "")]
    if field in _TRIAL_STARTS:
        notes.append(f"'{name}' marks the start of each trial, and the cue may be later: check dataset.tmin")
    if source and source == types:
        return replace(recording, markers=markers).noting(*notes)
    markers, named = with_class_names(stored, markers)
    return replace(recording, markers=markers, cued=_is_vector(stored[name])).noting(*notes, *named)


def _with_marker_vector(stored: Stored, name: str, recording: Recording) -> Recording:
    values = stored[name].ravel()
    if len(run_starts(values)) > 0.3 * len(values):
        raise stored.refusal(
            f"seems to have a row per trial, and needs (trials, channels, samples) for '{name}'"
        )
    cells = np.array(texts_of(values), object) if is_text(values) else values.astype(np.float64)
    markers, blocks = column_markers(Column(name, cells, {}))
    markers, notes = with_class_names(stored, markers)
    return replace(recording, markers=markers, blocks=blocks).noting(
        f"the markers are taken from '{name}'", *notes
    )


def _with_gtec_markers(stored: Stored, recording: Recording) -> Recording | None:
    """Rows of (sample, trial, number of the marker's name)."""
    rows, names = stored.named("marker", fits=lambda v: v.shape[1:] == (3,)), stored.named("markername")
    if not (rows and names and stored[rows].size):
        return None
    texts = texts_of(stored[names])
    markers = [Marker(int(sample) - 1, texts[int(kind) - 1]) for sample, _, kind in stored[rows]]
    return replace(recording, markers=sorted(markers))


def _as_table(recording: Recording, named: bool, hints: Hints, signals: np.ndarray) -> Recording:
    """Such an array is a table, whose columns may hold time, a device's counters and the markers."""
    headings = recording.channels if named else [""] * len(signals)
    columns = [Column(name, row.astype(np.float64), {}) for name, row in zip(headings, signals, strict=True)]
    read = recording_of_table(Table(columns, range(signals.shape[1]), [], "", ()), recording.path, hints)
    notes = tuple(note for note in read.notes if not (recording.sfreq and "the rate is taken" in note))
    return replace(
        read,
        unit=recording.unit or read.unit,
        sfreq=recording.sfreq or read.sfreq,
        unmarked=recording.unmarked,
        notes=notes,
    )


def read_continuous(stored: Stored, hints: Hints) -> Recording:
    signals, names, unit = (
        np.atleast_2d(stored[stored.name].squeeze()),
        channel_names(stored),
        unit_of(stored),
    )
    if signals.ndim != 2 or signals.dtype.kind not in "iuf":
        raise stored.refusal(f"needs real numbers of shape (trials, channels, samples) in '{stored.name}'")
    signals = signals.T if len(signals) > signals.shape[1] else signals
    check_channels(stored.path, len(signals))
    if names and len(names) != len(signals):
        raise stored.refusal(f"has {len(names)} channel names for signals of shape {signals.shape}")
    if field_of(stored.name) == "cnt" and signals.dtype == np.int16 and unit is None:
        signals, unit = signals * np.float32(0.1), "uV"  # as the BCI competitions store it
    n_samples = signals.shape[1]
    recording = Recording(
        path=stored.path,
        signals=np.ascontiguousarray(signals, dtype=np.float32),
        unit=unit,
        sfreq=stored.number(stored.find("sfreq")),
        channels=names or placeholders(len(signals)),
        auxiliary=not_eeg(names or ()),
        unmarked=f"'{stored.name}' is one stretch of signal, without markers. If another variable or "
        "a channel holds them, set dataset.variables={onsets:NAME,labels:NAME} or dataset.marker_column",
    )
    if hints.marker_column is not None:
        return _as_table(recording, bool(names), hints, signals)
    if marked := _with_gtec_markers(stored, recording):
        return marked
    given = [name for name in [stored.given.get("labels")] if name and stored[name].size == n_samples]
    if given or not (onsets := _find_onsets(stored, n_samples)):
        vector = stored.named(
            *_PER_SAMPLE, fits=lambda values: _is_vector(values) and values.size == n_samples
        )
        if name := next(iter(given), vector):
            return _with_marker_vector(stored, name, recording)
    else:
        return _with_listed_markers(stored, onsets, recording, recording.sfreq or hints.sfreq)
    labels = find_labels(stored)
    if labels is None or not stored[labels].size:
        return _as_table(recording, bool(names), hints, signals)
    if stored[labels].size > 1:
        raise stored.refusal(f"has labels in '{labels}', but neither (trials, channels, samples) nor onsets")
    markers, notes = with_class_names(stored, [Marker(0, marker_text(stored[labels].item()))])
    return replace(recording, signals=recording.signals[None], markers=markers).noting(*notes)


def _read_one(stored: Stored, hints: Hints, like: Recording | None) -> Recording:
    signals = cube_of(stored, hints)
    check_values(stored.path.name, signals.size)
    fieldtrip = field_of(stored.name) == "trial" and not stored.named("trialinfo")
    one_long_trial = signals.ndim == 3 and len(signals) == 1 and (fieldtrip or stored.named("markername"))
    if signals.ndim == 3 and signals.dtype.kind in "iuf" and not one_long_trial:
        recording = read_epoched(stored, signals, hints, like)
    else:
        recording = read_continuous(stored, hints)
    return replace(recording, stretches=recording.stretches or stretches_in(stored, recording))


def _joined(parts: list[Recording], stored: list[Stored]) -> Recording:
    """One after the other. Training and test sets become sessions."""
    first, axis = parts[0], 0 if parts[0].epoched else 1
    if len({(p.channels, p.sfreq, p.tmin, p.epoched and p.signals.shape[2]) for p in parts}) > 1:
        raise stored[0].refusal("has sets of signals that differ in their channels, rate or length")
    starts = np.cumsum([0, *(part.signals.shape[axis] for part in parts[:-1])]).tolist()
    placed = list(zip(parts, starts, strict=True))
    sets = [name * (name in SETS) for name in (set_of(one.name) for one in stored)]
    stretches = [
        Stretch(own.start + start, own.subject, name or own.session)
        for (part, start), name in zip(placed, sets, strict=True)
        for own in part.stretches or [Stretch(0)]
    ]
    notes = dict.fromkeys(re.sub(r"\{\d+\}", "{}", note) for part in parts for note in part.notes)
    gaps = [(a + start, b + start) for part, start in placed for a, b in [(0, 0), *part.gaps]]
    return replace(
        first,
        signals=np.concatenate([part.signals for part in parts], axis),
        markers=[m._replace(sample=m.sample + start) for part, start in placed for m in part.markers],
        gaps=() if first.epoched else gaps,
        blocks=any(part.blocks for part in parts),
        cued=all(part.cued for part in parts if part.markers),
        stretches=stretches,
        notes=tuple(notes),
    )


def read_arrays(path: Path, hints: Hints) -> Recording:
    variables, notes = read_variables(path), []
    if header := header_file(path):
        variables = read_variables(header) | variables
        notes.append(f"its header is read from {header.name}")
    stored = stored_signals(variables, hints.variables, path)
    parts: list[Recording] = []
    for one in stored:
        parts.append(_read_one(one, hints, parts[0] if parts else None))
    return (parts[0] if len(parts) == 1 else _joined(parts, stored)).noting(*notes)

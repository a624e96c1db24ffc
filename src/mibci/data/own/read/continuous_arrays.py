"""A continuous signal in a MAT or NPZ file, with its markers as a list, a value per sample or a channel."""

from dataclasses import replace

import numpy as np

from mibci.data.own.limits import check_channels
from mibci.data.own.markers import GDF_CLASSES, GDF_UNKNOWN_CUE, Marker, marker_text, run_starts
from mibci.data.own.read.array_header import channel_names, find_labels, unit_of, with_class_names
from mibci.data.own.read.column_markers import column_markers
from mibci.data.own.read.content import is_whole
from mibci.data.own.read.hints import Hints
from mibci.data.own.read.table import Column, Table
from mibci.data.own.read.text_recording import recording_of_table
from mibci.data.own.read.variable_roles import (
    NAMES,
    Stored,
    field_of,
    is_filled,
    is_text,
    parent_of,
    texts_of,
)
from mibci.data.own.read.variables import label_texts
from mibci.data.own.recording import Recording, not_eeg, placeholders
from mibci.errors import UserError

_PER_SAMPLE = ("marker", "markers", "trig", "trigger", "triggers", "stim", "events", *NAMES["labels"])
_TRIAL_STARTS = ("trig", "trial")  # as BioSig and the BNCI data sets call them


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

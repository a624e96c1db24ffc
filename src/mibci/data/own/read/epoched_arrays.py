"""An array of cut trials, in any order of axes."""

import numpy as np

from mibci.data.own.markers import Marker, epoch_markers, run_starts
from mibci.data.own.read.array_header import channel_names, find_labels, unit_of, with_class_names
from mibci.data.own.read.hints import Hints, find_column
from mibci.data.own.read.variable_roles import FEWEST_SAMPLES, Stored, is_filled, is_text, texts_of
from mibci.data.own.read.variables import label_texts, list_variables
from mibci.data.own.recording import Recording, is_placeholder, not_eeg, placeholders
from mibci.errors import UserError

Axes = tuple[int, ...]  # those of the trials, the channels and the samples
_LAYOUTS = ((0, 1, 2), (0, 2, 1), (2, 0, 1), (2, 1, 0), (1, 0, 2), (1, 2, 0))  # the commonest first
_LONG = 50  # times the other axis: then a label file has a label per sample, not per trial
_FAULTS = ("artifact", "remove")  # g.tec's attributes that are no classes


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

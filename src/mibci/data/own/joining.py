"""Joining the trials of one subject's files, with the checks that need them all."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from hashlib import blake2b

import numpy as np

from mibci.data.channels import channel_key, find_channels, standard_name, standard_positions
from mibci.data.own.cutting import ODD_RATIO, FileTrials
from mibci.data.own.naming import Place
from mibci.data.own.read.units import channel_amplitudes, median_amplitude
from mibci.data.signal import Widened
from mibci.data.trials import Trials, TrialTable
from mibci.errors import UserError

_MOST_TRIALS = 200  # that are looked at
_FEWEST_TRIALS = 8  # with fewer, a channel could follow the classes by chance
_FRONTAL = re.compile(r"(FP|AF|F|FT)(Z|\d+)")
_MOST_ALIKE = 6  # notes of one cause that are given in full


def _summaries(trials: np.ndarray) -> Iterator[np.ndarray]:
    """A number per trial, for each way in which steps can spell a class: level, height, length or time."""
    level = np.median(trials, axis=1)
    away = trials != level[:, None]
    first = away.argmax(axis=1)
    yield from (level, trials[:, 0], trials.max(axis=1), trials.min(axis=1))
    yield from (trials[np.arange(len(trials)), first], away.sum(axis=1), first)


def _tells(values: np.ndarray, labels: np.ndarray) -> bool:
    """Whether a few values recur, and each nearly always means one class."""
    best: dict[float, int] = {}
    for (value, _), count in Counter(zip(values.tolist(), labels.tolist(), strict=True)).items():
        best[value] = max(count, best.get(value, 0))
    classes = np.unique(labels, return_counts=True)[1]
    few = len(best) <= min(2 * len(classes), len(labels) / 3)
    return few and len(labels) - sum(best.values()) <= 0.1 * (len(labels) - classes.max())


def _steps_with_class(trials: np.ndarray, labels: np.ndarray) -> bool:
    still = np.mean(np.diff(trials) == 0, axis=1) >= 0.9
    return still.mean() >= 0.9 and any(_tells(values, labels) for values in _summaries(trials))


def _repeats_with_class(trials: np.ndarray, labels: np.ndarray) -> bool:
    """The same after filtering or with noise: each class has one step or pulse, and little else."""
    classes, index = np.unique(labels, return_inverse=True)
    # Classes that were recorded one after the other differ in an amplifier's offset too.
    if np.sum(np.diff(labels) != 0) < 2 * len(classes) or len(labels) < 2 * len(classes):
        return False
    means = np.stack([trials[labels == label].mean(axis=0) for label in classes])
    differences = means - means.mean(axis=0)
    during = np.abs(differences).max(axis=0) > np.abs(differences).max() / 2
    if not during.any() or np.sum(np.diff(during)) > 4:  # a rhythm, which a simulation may well repeat
        return False
    return bool(
        np.mean((trials - means[index])[:, during] ** 2) < 0.01 * np.mean(differences[:, during] ** 2)
    )


def refuse_label_channels(trials: Trials) -> None:
    rows = np.unique(np.linspace(0, len(trials) - 1, _MOST_TRIALS).astype(int))
    labels = trials.table.label[rows]
    if len(rows) < _FEWEST_TRIALS or len(set(labels)) < 2:
        return
    stepping, repeating = [], []
    for row, name in enumerate(trials.channels):
        signals = trials.signals[rows, row].astype(np.float64)
        if _steps_with_class(signals, labels):
            stepping.append(name)
        elif name not in trials.eog and _repeats_with_class(signals, labels):
            repeating.append(name)
    # A glance is such a step too, in the EOG and in several frontal channels at once.
    if len(repeating) > 1 and all(_FRONTAL.fullmatch(channel_key(name)) for name in repeating):
        repeating = []
    if guilty := stepping + (repeating if len(repeating) <= len(trials.channels) / 2 else []):
        raise UserError(
            f"The class of each trial can be read off {', '.join(guilty)}, which holds markers and not EEG: "
            "a model would score 100% on noise. List the other channels in dataset.channels, or name it as "
            "dataset.marker_column."
        )


def scale_notes(files: Sequence[FileTrials]) -> list[str]:
    sizes = [(median_amplitude(channel_amplitudes(file.eeg)), file.path.name) for file in files]
    (low, small), (high, large) = min(sizes), max(sizes)
    if 0 < low * ODD_RATIO < high:
        return [f"The signal of {large} is {high / low:,.0f} times that of {small}: check their units."]
    return []


def without_repeats(trials: FileTrials) -> FileTrials:
    """A trial that a file repeats would count twice in a score."""
    first: dict[bytes, int] = {}
    rows = [first.setdefault(blake2b(trial.tobytes()).digest(), row) for row, trial in enumerate(trials.eeg)]
    return trials.without(np.arange(len(rows)) != rows, "a copy of an earlier trial")


def _matched(file: FileTrials, first: FileTrials) -> FileTrials:
    """A file's trials with the channels in the first file's order, if all else agrees."""
    both = f"{first.path.name} and {file.path.name}"
    if file.sfreq != first.sfreq:
        raise UserError(
            f"{both} have different rates, {first.sfreq:g} and {file.sfreq:g} Hz. "
            "Set dataset.sfreq to resample them to one."
        )
    if file.signals.shape[2] != first.signals.shape[2] or abs(file.tmin - first.tmin) > 0.5 / file.sfreq:
        spans = [f"{f.tmin:g} to {f.tmin + f.signals.shape[2] / f.sfreq:g} s" for f in (first, file)]
        raise UserError(
            f"The trials of {both} run from {' and '.join(spans)}. Set dataset.tmin and dataset.tmax."
        )
    shared = set(map(channel_key, first.channels)) & set(map(channel_key, file.channels))
    if odd := [name for name in (*first.channels, *file.channels) if channel_key(name) not in shared]:
        eog = {name for own in (first, file) for name in own.channels[own.eeg.shape[1] :]}
        remedy = (
            "Set dataset.eog=false" if set(odd) <= eog else "Name the channels to use in dataset.channels"
        )
        raise UserError(f"Only one of {both} has {', '.join(odd)}. {remedy}.")
    rows = find_channels(first.channels, file.channels, file.path.name)
    widened = file.widened and file.widened.pick(rows)
    return replace(file, signals=file.signals[:, rows], channels=first.channels, widened=widened)


def overlap_groups(file: FileTrials) -> np.ndarray:
    """For each trial the first of those that it overlaps by their cues' times, from 0."""
    starts = np.ones(len(file.signals), bool)
    if file.onsets is not None:
        starts[1:] = np.diff(file.onsets) >= (file.signals.shape[2] - 1) / file.sfreq
    return np.maximum.accumulate(starts * np.arange(len(starts)))


def merge_notes(notes: Sequence[tuple[str, str]]) -> list[str]:
    """Sentences from (file name, note). A note that many files share, but for numbers, is said once."""
    causes: dict[str, list[tuple[str, str]]] = {}
    for name, note in notes:
        causes.setdefault(re.sub(r"\d+(\.\d+)?(, \d+)*", "0", note.replace(name, "")), []).append(
            (name, note)
        )
    sentences = []
    for alike in causes.values():
        names: dict[str, list[str]] = {}
        for name, note in alike:
            names.setdefault(note, []).append(name)
        if len(names) > _MOST_ALIKE:
            sentences.append(f"{alike[0][0]}: {alike[0][1]}. Likewise {len(alike) - 1} more files.")
            continue
        for note, files in names.items():
            files = list(dict.fromkeys(files)) if len(files) < 4 else files
            who = " and ".join(files) if len(files) < 3 else f"{files[0]} and {len(files) - 1} more files"
            sentences.append(f"{who}: {note}.")
    return sentences


def join_files(
    files: Sequence[FileTrials], places: Sequence[Place], classes: Sequence[str], notes: Sequence[str]
) -> Trials:
    """`places` has an entry for each file. Every label must be one of `classes`."""
    first = files[0]
    files = [without_repeats(_matched(file, first) if at else file) for at, file in enumerate(files)]
    spelled = [standard_name(name) for name in first.channels]
    channels = tuple(
        s if spelled.count(s) == 1 else own for s, own in zip(spelled, first.channels, strict=True)
    )
    n_eeg = first.eeg.shape[1]
    positions = None if first.positions is None else first.positions[:n_eeg]
    if positions is None or not np.isfinite(positions).all():
        positions = standard_positions(channels[:n_eeg])

    counts = [len(file.signals) for file in files]
    first_rows = np.repeat(np.cumsum(counts) - counts, counts) + np.hstack(list(map(overlap_groups, files)))
    table = TrialTable.of_subject(
        places[0].subject,
        [classes.index(label) for file in files for label in file.labels],
        session=np.repeat([place.session for place in places], counts),
        run=np.repeat([place.run for place in places], counts),
    )
    table = replace(table, group=table.trial[first_rows])
    told = [
        *notes,
        *merge_notes([(f.path.name, note) for f in files for note in f.notes]),
        *scale_notes(files),
    ]
    if overlapping := np.sum(table.group != table.trial):
        told.append(
            f"{overlapping} trials overlap the one before, and no split parts such trials. "
            "Check dataset.events, dataset.tmin and dataset.tmax."
        )
    if absent := [name for index, name in enumerate(classes) if index not in table.label]:
        told.append(f"There are no trials of {', '.join(absent)}.")
    resampled = any(file.recorded_sfreq != file.sfreq for file in files)
    joined = Trials(
        signals=np.concatenate([file.signals for file in files]),
        table=table,
        sfreq=float(first.sfreq),
        channels=channels,
        classes=tuple(classes),
        tmin=first.tmin,
        positions=positions,
        recorded_sfreq=min(file.recorded_sfreq for file in files) if resampled else None,
        notes=tuple(told),
        widened=first.widened and Widened.join([file.widened for file in files if file.widened]),
        eog=channels[n_eeg:],
        order="given" if any(file.onsets is None for file in files) else "timed",
        files=np.repeat([str(file.path) for file in files], counts),
    )
    refuse_label_channels(joined)
    return joined

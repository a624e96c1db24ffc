"""Joining the trials of one subject's files, with the checks that need them all."""

import re
from collections.abc import Sequence
from dataclasses import replace
from hashlib import blake2b

import numpy as np

from mibci.data.channels import channel_key, find_channels, standard_name, standard_positions
from mibci.data.own.cutting import FileTrials
from mibci.data.own.naming import Place
from mibci.data.own.read.units import ODD_RATIO, channel_amplitudes, median_amplitude
from mibci.data.signal import Widened
from mibci.data.trials import Trials, TrialTable
from mibci.errors import UserError

_MOST_TRIALS = 200  # that are looked at
_FEWEST_TRIALS = 8  # with fewer, a channel could follow the classes by chance
_FRONTAL = re.compile(r"(FP|AF|F|FT)(Z|\d+)")
_MOST_ALIKE = 6  # notes of one cause that are given in full


def _steps_with_class(trials: np.ndarray, labels: np.ndarray) -> bool:
    """Whether it seldom moves, and the level, height, length or time of its steps spells the class."""
    if np.mean(np.mean(np.diff(trials) == 0, axis=1) >= 0.9) < 0.9:
        return False
    level, classes = np.median(trials, axis=1), np.unique(labels, return_counts=True)[1]
    first = (away := trials != level[:, None]).argmax(axis=1)
    heights = (trials[:, 0], trials.max(axis=1), trials.min(axis=1), trials[np.arange(len(trials)), first])
    for values in (level, *heights, away.sum(axis=1), first):
        # A few values must recur, and each nearly always mean one class.
        right = [np.bincount(labels[values == value]).max() for value in np.unique(values)]
        few = len(right) <= min(2 * len(classes), len(labels) / 3)
        if few and len(labels) - sum(right) <= 0.1 * (len(labels) - classes.max()):
            return True
    return False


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
    residues = trials - means[index]
    return bool(np.mean(residues[:, during] ** 2) < 0.01 * np.mean(differences[:, during] ** 2))


def _refuse_label_channels(trials: Trials) -> None:
    """The last guard against a marker channel that has passed for EEG: it would score 100% on noise."""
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


def without_repeats(trials: FileTrials) -> FileTrials:
    """A trial that a file repeats would count twice in a score."""
    first: dict[bytes, int] = {}
    rows = [first.setdefault(blake2b(trial.tobytes()).digest(), row) for row, trial in enumerate(trials.eeg)]
    return trials.without(np.arange(len(rows)) != rows, "a copy of an earlier trial")


def _matched(file: FileTrials, first: FileTrials) -> FileTrials:
    """A file's trials with the channels in the first file's order, if all else agrees."""
    both = f"{first.path.name} and {file.path.name}"
    if file.sfreq != first.sfreq:
        rates = f"{first.sfreq:g} and {file.sfreq:g} Hz"
        raise UserError(f"{both} have different rates, {rates}. Set dataset.sfreq to resample them to one.")
    if file.signals.shape[2] != first.signals.shape[2] or abs(file.tmin - first.tmin) > 0.5 / file.sfreq:
        spans = " and ".join(f"{f.tmin:g} to {f.tmin + f.eeg.shape[2] / f.sfreq:g} s" for f in (first, file))
        raise UserError(f"The trials of {both} run from {spans}. Set dataset.tmin and dataset.tmax.")
    shared = set(map(channel_key, first.channels)) & set(map(channel_key, file.channels))
    if odd := [name for name in (*first.channels, *file.channels) if channel_key(name) not in shared]:
        eog = set(odd) <= {name for own in (first, file) for name in own.channels[own.eeg.shape[1] :]}
        remedy = "Set dataset.eog=false" if eog else "Name the channels to use in dataset.channels"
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
    causes: dict[str, dict[str, list[str]]] = {}
    for name, note in notes:
        cause = re.sub(r"\d+(\.\d+)?(, \d+)*", "0", note.replace(name, ""))
        causes.setdefault(cause, {}).setdefault(note, []).append(name)
    sentences = []
    for alike in causes.values():
        if len(alike) > _MOST_ALIKE:
            note, files = next(iter(alike.items()))
            sentences.append(f"{files[0]}: {note}. Likewise {sum(map(len, alike.values())) - 1} more files.")
            continue
        for note, files in alike.items():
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
    spelled, n_eeg = [standard_name(name) for name in first.channels], first.eeg.shape[1]
    channels = tuple(s if spelled.count(s) == 1 else first.channels[i] for i, s in enumerate(spelled))
    positions = None if first.positions is None else first.positions[:n_eeg]
    if positions is None or not np.isfinite(positions).all():
        positions = standard_positions(channels[:n_eeg])

    counts = [len(file.signals) for file in files]
    first_rows = np.repeat(np.cumsum(counts) - counts, counts) + np.hstack(list(map(overlap_groups, files)))
    labels = [classes.index(label) for file in files for label in file.labels]
    session, run = np.repeat([(place.session, place.run) for place in places], counts, axis=0).T
    table = TrialTable.of_subject(places[0].subject, labels, session=session, run=run)
    table = replace(table, group=table.trial[first_rows])
    told = [*notes, *merge_notes([(file.path.name, note) for file in files for note in file.notes])]
    sizes = [(median_amplitude(channel_amplitudes(file.eeg)), file.path.name) for file in files]
    (low, small), (high, large) = min(sizes), max(sizes)
    if 0 < low * ODD_RATIO < high:
        told.append(f"The signal of {large} is {high / low:,.0f} times that of {small}: check their units.")
    if overlapping := np.sum(table.group != table.trial):
        told.append(
            f"{overlapping} trials overlap the one before, and no split parts such trials. "
            "Check dataset.events, dataset.tmin and dataset.tmax."
        )
    if absent := [name for index, name in enumerate(classes) if index not in table.label]:
        told.append(f"There are no trials of {', '.join(absent)}.")
    resampled = any(file.recorded_sfreq != file.sfreq for file in files)
    bad = {channel_key(name) for file in files for name in file.bad}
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
        bad=tuple(name for name in channels[:n_eeg] if channel_key(name) in bad),
    )
    _refuse_label_channels(joined)
    return joined

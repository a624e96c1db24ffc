"""Joining the trials of one subject's files."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mibci.data.channels import channel_key, find_channels, standard_name, standard_positions
from mibci.data.margins import Widened
from mibci.data.own.cut.checks import scale_notes, without_repeats
from mibci.data.own.cut.cutting import FileTrials
from mibci.data.own.cut.label_channels import refuse_label_channels
from mibci.data.own.naming import Place
from mibci.data.trials import Trials, TrialTable
from mibci.errors import UserError

_MOST_ALIKE = 6  # notes of one cause that are given in full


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

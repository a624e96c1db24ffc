"""From a file of any supported format to a recording, with its side files and the channels asked for."""

import re
from dataclasses import replace
from pathlib import Path

from mibci.data.own.cues import Events, Labels, labelled_cues
from mibci.data.own.limits import check_channels, reading
from mibci.data.own.read.arrays import read_arrays
from mibci.data.own.read.channel_kinds import with_channel_types, with_other_channels
from mibci.data.own.read.companions import cue_files, sidecar
from mibci.data.own.read.selection import select_channels
from mibci.data.own.read.side_files import (
    TEXT_SUFFIXES,
    has_column,
    holds_only_cues,
    read_label_file,
    with_cue_file,
)
from mibci.data.own.read.table_recording import read_csv
from mibci.data.own.read.text import read_head
from mibci.data.own.read.through_mne import read_mne
from mibci.data.own.read.variables import ARRAY_SUFFIXES
from mibci.data.own.read.xdf import read_xdf
from mibci.data.own.recording import Hints, Recording, owner_role, stretches_of
from mibci.errors import UserError

_OPENED_THROUGH = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_READERS = (
    dict.fromkeys(ARRAY_SUFFIXES, read_arrays) | dict.fromkeys(TEXT_SUFFIXES, read_csv) | {".xdf": read_xdf}
)


def may_name_owners(path: Path) -> bool:
    """Whether it is worth reading a file to see if it names its subjects."""
    if not (name := path.name.lower()).endswith(TEXT_SUFFIXES):
        return name.endswith((*ARRAY_SUFFIXES, ".fif", ".fif.gz")) and not name.endswith(".npy")
    head = read_head(path)
    words = set(re.findall(r"[^\W\d_]+", "\n".join((head.lines | head.comments).values())))
    # The head need not show it if the rows are channels.
    return any(map(owner_role, words)) or any(len(line) > 2000 for line in head.lines.values())


def _read_format(path: Path, hints: Hints) -> Recording:
    suffix = path.suffix.lower()
    if (header := _OPENED_THROUGH.get(suffix)) and (suffix != ".eeg" or path.with_suffix(header).exists()):
        raise UserError(f"{path.name} is only a part of a recording. Give its {header} file.")
    if suffix not in TEXT_SUFFIXES and holds_only_cues(path):
        remedy = "Give it as dataset.labels, and its recording as dataset.path."
        raise UserError(f"{path.name} holds only the times of cues. {remedy}")
    recording = _READERS.get(suffix, read_mne)(path, hints)
    check_channels(path, len(recording.channels))
    if recording.signals.size == 0:
        raise UserError(f"{path.name} holds no signal.")
    if recording.sfreq is not None and not 0 < recording.sfreq < 1e6:
        raise UserError(f"{path.name} gives its sampling rate as {recording.sfreq:g} Hz. Mend the file.")
    return replace(recording, sfreq=recording.sfreq or hints.sfreq)


def read_stored(path: Path, hints: Hints) -> Recording:
    """The channels that `hints` asks for, in the numbers that the file stores, with their markers."""
    if hints.sfreq is not None and not 0 < hints.sfreq < 1e6:
        raise UserError(f"dataset.sfreq must be a sampling rate in Hz, not {hints.sfreq:g}.")
    with reading(path):
        beside, column = [hints.cue_file] if hints.cue_file else cue_files(path), hints.marker_column
        in_table = any(has_column(file, column) for file in beside)
        recording = _read_format(path, replace(hints, marker_column=None) if in_table else hints)
        # A file that is only found by its name yields to cues in the recording itself.
        unmarked = len({marker.text for marker in recording.markers}) == len(recording.markers)
        used = in_table or (column is None and (unmarked or hints.cue_file or sidecar(path, "events")))
        if used and len(beside) > 1:
            raise UserError(f"{' and '.join(map(str, beside))} both hold cues. Give one as dataset.labels.")
        if used and beside:
            with reading(beside[0]):
                recording = with_cue_file(recording, beside[0], column)
        if not recording.epoched:
            splices = [(stretch.start, stretch.start) for stretch in recording.stretches[1:]]
            recording = replace(recording, gaps=[*recording.gaps, *splices])
        recording = with_other_channels(with_channel_types(recording))
    if (rate := recording.sfreq) and (clock := recording.clock_rate) and abs(clock / rate - 1) > 0.01:
        fault = f"read at {rate:g} Hz, but its clock counts {clock:.0f} samples a second"
        recording = recording.noting(f"{fault}: samples were lost, or the rate is wrong")
    return select_channels(recording, hints.channels, hints.eog)


def read_labelled(
    path: Path, hints: Hints, file: Path | None, events: Events
) -> tuple[Recording, Labels | None]:
    """The label `file` names the recording's own cues in order. If it cannot, its times are the cues."""
    if file is None:
        return read_stored(path, hints), None
    try:
        labels, notes, columns = read_label_file(file)
        recording = read_stored(path, replace(hints, n_trials=len(labels))).noting(*notes)
        cues, _ = labelled_cues(recording, events, labels, file.name)
    except UserError:
        if not holds_only_cues(file):
            raise
        return read_stored(path, replace(hints, cue_file=file)), None
    stretches = [own._replace(start=cues[own.start].sample) for own in stretches_of(columns, file)]
    return replace(recording, stretches=stretches or recording.stretches), (labels, file.name)

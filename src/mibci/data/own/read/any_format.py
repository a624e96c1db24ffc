"""From any supported file to a recording in microvolts, with the channels that were asked for."""

from collections.abc import Callable, Sequence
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
from mibci.data.own.read.table_recording import names_owners, read_csv
from mibci.data.own.read.through_mne import read_mne
from mibci.data.own.read.units import in_microvolts
from mibci.data.own.read.variables import ARRAY_SUFFIXES
from mibci.data.own.read.xdf import read_xdf
from mibci.data.own.recording import NO_HINTS, Hints, Recording, stretches_of
from mibci.errors import UserError

_OPENED_THROUGH = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def may_name_owners(path: Path) -> bool:
    """Whether it is worth reading a file to see if it names its subjects."""
    name = path.name.lower()
    if name.endswith(TEXT_SUFFIXES):
        with reading(path):
            return names_owners(path)
    return name.endswith((*ARRAY_SUFFIXES, ".fif", ".fif.gz")) and not name.endswith(".npy")


def _read_format(path: Path, hints: Hints) -> Recording:
    name, header = path.name.lower(), _OPENED_THROUGH.get(path.suffix.lower())
    with reading(path):
        if header and (not name.endswith(".eeg") or path.with_suffix(header).exists()):
            raise UserError(f"{path.name} is only a part of a recording. Give its {header} file.")
        if not name.endswith(TEXT_SUFFIXES) and holds_only_cues(path):
            raise UserError(
                f"{path.name} holds only the times of cues. Give it as dataset.labels, and its recording "
                "as dataset.path."
            )
        if name.endswith(".xdf"):
            recording = read_xdf(path, hints)
        elif name.endswith(ARRAY_SUFFIXES):
            recording = read_arrays(path, hints)
        elif name.endswith(TEXT_SUFFIXES):
            recording = read_csv(path, hints)
        else:
            recording = read_mne(path, hints.marker_column)
    check_channels(path, len(recording.channels))
    if recording.signals.size == 0:
        raise UserError(f"{path.name} holds no signal.")
    if recording.sfreq is not None and not 0 < recording.sfreq < 1e6:
        raise UserError(f"{path.name} gives its sampling rate as {recording.sfreq:g} Hz. Mend the file.")
    return recording


def read_stored(path: Path, hints: Hints = NO_HINTS) -> Recording:
    """Every channel, in the numbers that the file stores."""
    with reading(path):
        beside = [hints.cue_file] if hints.cue_file else cue_files(path)
        column = hints.marker_column
        in_table = any(file.suffix.lower() in TEXT_SUFFIXES and has_column(file, column) for file in beside)
    recording = _read_format(path, replace(hints, marker_column=None) if in_table else hints)
    recording = replace(recording, sfreq=recording.sfreq or hints.sfreq)
    # A file that is only found by its name yields to cues in the recording itself.
    unmarked = len({marker.text for marker in recording.markers}) == len(recording.markers)
    if beside and (in_table or (column is None and (unmarked or hints.cue_file or sidecar(path, "events")))):
        if len(beside) > 1:
            raise UserError(f"{' and '.join(map(str, beside))} both hold cues. Give one as dataset.labels.")
        with reading(beside[0]):
            recording = with_cue_file(recording, beside[0], column)
    if not recording.epoched:
        splices = [(stretch.start, stretch.start) for stretch in recording.stretches[1:]]
        recording = replace(recording, gaps=[*recording.gaps, *splices])
    with reading(path):
        return with_other_channels(with_channel_types(recording))


def read_chosen(path: Path, hints: Hints, eog: bool) -> Recording:
    """The channels that `hints` asks for, in the numbers that the file stores."""
    if hints.sfreq is not None and not 0 < hints.sfreq < 1e6:
        raise UserError(f"dataset.sfreq must be a sampling rate in Hz, not {hints.sfreq:g}.")
    recording = read_stored(path, hints)
    rate, clock = recording.sfreq, recording.clock_rate
    if rate and clock and abs(clock / rate - 1) > 0.01:
        recording = recording.noting(
            f"read at {rate:g} Hz, but its clock counts {clock:.0f} samples a second: "
            "samples were lost, or the rate is wrong"
        )
    return select_channels(recording, hints.channels, eog)


def read_recording(
    path: Path | str,
    *,
    sfreq: float | None = None,
    channels: Sequence[str] | None = None,
    unit: str | float | None = None,
    eog: bool = False,
    hints: Hints = NO_HINTS,
    usual_unit: str | float | None = None,
) -> Recording:
    """One file in float32 microvolts, at its own rate.

    `sfreq` is used only if the file has no rate; with neither, the result's `sfreq` is None. `channels`
    picks by name, or names the channels of a file without names. With `eog`, its EOG channels follow.
    `usual_unit` stands in for `unit` only if the file states none.
    """
    recording = read_chosen(Path(path).expanduser(), replace(hints, channels=channels, sfreq=sfreq), eog)
    if unit is None and usual_unit is not None:
        if recording.unit is None:
            unit = usual_unit
            recording = recording.noting(f"no unit is stated; read as in training, with unit {unit}")
        elif recording.unit != usual_unit:
            recording = recording.noting(
                f"the file's unit, {recording.unit}, is used, not training's {usual_unit} (dataset.unit)"
            )
    return in_microvolts(recording, unit)


def read_with_labels(
    read: Callable[[Hints], Recording], hints: Hints, label_file: Path | None, events: Events
) -> tuple[Recording, Labels | None]:
    """A label file names the recording's own cues in order. If it cannot, its times are the cues."""
    if label_file is None:
        return read(hints), None
    try:
        labels, notes, owners = read_label_file(label_file)
        recording = read(replace(hints, n_trials=len(labels))).noting(*notes)
        cues, _ = labelled_cues(recording, events, labels, label_file.name)
    except UserError:
        if not holds_only_cues(label_file):
            raise
        return read(replace(hints, cue_file=label_file)), None
    stretches = [own._replace(start=cues[own.start].sample) for own in stretches_of(owners, label_file)]
    return replace(recording, stretches=stretches or recording.stretches), (labels, label_file.name)

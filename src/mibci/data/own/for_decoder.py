"""The trials of one file as a trained decoder needs them, with or without their classes.

`usual` is the `dataset` settings that the decoder was trained with. They fill in what a file leaves open,
and never overrule it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mibci.data.channels import is_eog
from mibci.data.own.cues import (
    CUE,
    Cue,
    Events,
    Labels,
    labelled_cues,
    marked_cues,
    of_one_class,
    with_cue_at,
)
from mibci.data.own.cutting import FileTrials, cut
from mibci.data.own.markers import GDF_CLASSES, GDF_UNKNOWN_CUE, list_markers, marker_text
from mibci.data.own.read.any_format import read_labelled
from mibci.data.own.read.selection import SKIP, select_channels, with_trailing_eog
from mibci.data.own.read.through_mne import convert
from mibci.data.own.read.units import MICROVOLTS, choose_unit, in_microvolts, size_of, unit_by_size
from mibci.data.own.recording import SETTINGS, Hints, Recording
from mibci.data.signal import MIRRORED, NO_MARGINS, Margins, margin_samples
from mibci.errors import UserError


def default_events(classes: Sequence[str], usual: Mapping[Any, Any] | None = None) -> Events:
    """The `usual` events of these classes; and, where still free, the class names, 'cue' and GDF's codes."""
    owners: dict[str, str] = {}
    for key, values in (usual or {}).items():
        # A lone entry that is no class only says where the cues are.
        name = CUE if len(usual or {}) == 1 and str(key) not in classes else str(key)
        owners |= {marker_text(value): name for value in (values if isinstance(values, list) else [values])}
    known = {marker_text(name): name for name in classes} | {CUE: CUE, GDF_UNKNOWN_CUE: CUE}
    markers: dict[str, list[str]] = {}
    for marker, name in (GDF_CLASSES | known | owners).items():
        if name == CUE or name in classes:
            markers.setdefault(name, []).append(marker)
    return Events(markers)


def cues_for_decoder(
    recording: Recording, events: Mapping[Any, Any] | None, classes: Sequence[str], usual: Mapping[str, Any]
) -> list[Cue]:
    """The cues to decode, with label '' where the class is unknown.

    Without `events`: every epoch; or the `default_events`; or else, if all are alike, every marker.
    """
    naming = Events(events) if events else default_events(classes, usual.get("events"))
    cues = marked_cues(recording, naming, unlabelled=True)
    if not events and (recording.epoched or recording.cued):
        named = dict(cues)
        cues = [Cue(marker.sample, named.get(marker.sample, marker.text)) for marker in recording.markers]
    elif not (events or cues) and len({marker.text for marker in recording.markers}) == 1:
        cues = [Cue(marker.sample, "") for marker in recording.markers]
    if not recording.markers:
        raise UserError(f"No cues are found in {recording.path.name}: {recording.unmarked}.")
    if not cues:
        raise UserError(
            f"No cues are found in {recording.path.name}. It has: {list_markers(recording.markers)}. "
            f"Give the events, as in dataset.events={{left:769,right:770}}, or dataset.events={{{CUE}:783}} "
            "for cues of unknown class."
        )
    return cues


def unit_for_decoder(
    recording: Recording, given: str | float | None, usual: Mapping[str, Any]
) -> tuple[str | float, list[str]]:
    """As `choose_unit`. Hum can make one file pass for a smaller unit, so training's comes first."""
    size, notes = size_of(recording), []
    if given is None and (trained := usual.get("unit")) not in (None, size.stated):
        given = None if size.stated else trained
        overruled = f"the file's unit, {size.stated}, is used, not training's {trained} (dataset.unit)"
        notes = [overruled if size.stated else f"no unit is stated; read as in training, with unit {trained}"]
    units = usual.get("inferred_units", {}).get(size.stated) or filter(None, [size.stated])
    larger = [unit for unit in units if MICROVOLTS[unit] >= MICROVOLTS[unit_by_size(size)]]
    unit, more = choose_unit(recording, given, {size.stated: larger})
    return unit, notes + more


def _of_mne(data: Any, hints: Hints, label_file: Path | None) -> Recording:
    if label_file:
        raise UserError("dataset.labels goes with a file. Give a Raw its classes as annotations.")
    recording = convert(data, Path("the Raw.fif"), hints.marker_column)
    return select_channels(replace(recording, path=Path("the Raw")), hints.channels, hints.eog)


def recording_for_decoder(
    path: Any,
    *,
    channels: Sequence[str] | None,
    sfreq: float | None,
    classes: Sequence[str] = (),
    events: Mapping[Any, Any] | None = None,
    labels: Path | str | None = None,
    file_sfreq: float | None = None,
    file_channels: Sequence[str] | None = None,
    unit: str | float | None = None,
    usual: Mapping[str, Any] | None = None,
    cue_at: float | None = None,
    cued: bool = True,
    mend: Callable[[Recording], Recording] = lambda recording: recording,
    **told: Any,
) -> tuple[Recording, list[Cue]]:
    """Of a file or an MNE Raw: the decoder's channels at its own rate and, if `cued`, the cues.

    `file_sfreq`, `file_channels` and `unit` supply what the file lacks. Failing them, it is taken to have
    the decoder's rate and, if it has no names, the decoder's channels in order. `told` are further `Hints`.
    """
    usual, hints = usual or {}, Hints(sfreq=file_sfreq, **told)
    naming, label_file = Events(events or usual.get("events")), Path(labels).expanduser() if labels else None

    def read(names: Sequence[str] | None, **habits: Any) -> tuple[Recording, Labels | None]:
        # A list that names the file's channels need not have the EOG that the decoder wants too.
        eog = bool(names and channels and len(channels) > len(set(names) - {SKIP}))
        own = replace(hints, channels=names, eog=eog, **habits)
        if hasattr(path, "ch_names"):
            return _of_mne(path, own, label_file), None
        return read_labelled(Path(path).expanduser(), own, label_file, naming)

    # Training's list is not the decoder's if it leaves channels out, or has EOG that was then put last.
    listed = usual.get("channels") or ()
    layout = listed if SKIP in listed or any(map(is_eog, listed)) else channels
    try:
        habits = {name: usual.get(name) for name in SETTINGS if getattr(hints, name) is None}
        recording, given = read(file_channels or layout, **habits)
    except UserError:  # then the file may not be laid out as in training
        recording, given = read(file_channels or channels)
    recording = in_microvolts(recording, *unit_for_decoder(recording, unit, usual))
    recording = mend(with_trailing_eog(select_channels(recording, channels)))
    if cued and not recording.markers and "{label" in usual.get("pattern", ""):  # trained on a file per trial
        recording = of_one_class(recording, "", Events())
    recording = with_cue_at(recording, cue_at)
    if recording.sfreq is None and sfreq is not None:
        note = f"no rate is stated; the decoder's {sfreq:g} Hz is used"
        recording = replace(recording, sfreq=sfreq).noting(note)
    if given:
        cues, remarks = labelled_cues(recording, naming, *given)
        return recording.noting(*remarks), cues
    return recording, cues_for_decoder(recording, events, classes, usual) if cued else []


def trials_for_decoder(
    path: Path | str,
    *,
    channels: Sequence[str],
    sfreq: float,
    tmin: float,
    n_samples: int,
    margins: Margins = NO_MARGINS,
    **reading: Any,
) -> FileTrials:
    """Trials of shape (trials, len(channels), n_samples) at `sfreq`, cut as `dataset=files` cuts them.

    With `margins`, `widened` has them too. The other arguments are those of `recording_for_decoder`.
    """
    recording, cues = recording_for_decoder(path, channels=channels, sfreq=sfreq, **reading)
    before, after = margin_samples(margins, sfreq)
    first, whole = tmin - before / sfreq, (before + n_samples + after) / sfreq
    fits = recording.signals.shape[-1] == round(whole * (recording.sfreq or sfreq))
    if recording.epoched and recording.tmin is None and first != 0 and fits:
        note = "the arrays are taken as cut to the decoder's window"
        recording = replace(recording, tmin=first).noting(note)
    elif recording.epoched and recording.tmin is None and not fits:
        recording = with_cue_at(recording, (reading.get("usual") or {}).get("cue_at"))
    trials = cut(recording, cues, (tmin, tmin + n_samples / sfreq), sfreq, margins)
    if not len(trials.signals):
        raise UserError(f"{recording.path.name} has no trial to decode: {'; '.join(trials.notes)}.")
    if trials.widened and (count := trials.widened.mirrored.sum()):
        trials = trials.noting(f"{count} trials {MIRRORED}")
    return replace(trials, channels=tuple(channels))

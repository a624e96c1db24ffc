"""The trials of one file as a trained decoder needs them, with or without their classes.

`usual` is the `dataset` settings that the decoder was trained with. They fill in what a file leaves open,
and never overrule it.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mibci.data.channels import is_eog
from mibci.data.own.cues import CUE, Cue, Events, labelled_cues, marked_cues, of_one_class, with_cue_at
from mibci.data.own.cutting import FileTrials, check_signals, cut, with_margins
from mibci.data.own.markers import GDF_CLASSES, GDF_UNKNOWN_CUE, list_markers, marker_text
from mibci.data.own.read.any_format import read_recording, read_with_labels
from mibci.data.own.read.selection import SKIP, select_channels, with_trailing_eog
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


def find_cues(
    recording: Recording,
    classes: Sequence[str],
    events: Mapping[Any, Any] | None = None,
    usual_events: Mapping[Any, Any] | None = None,
) -> list[Cue]:
    """The cues to decode, with label '' where the class is unknown.

    Without `events`: every epoch; or the markers of `default_events`; or else, if all markers are alike,
    every marker.
    """
    default = default_events(classes, usual_events)
    if events:
        cues = marked_cues(recording, Events(events), unlabelled=True)
    elif recording.epoched or recording.cued:
        named = dict(marked_cues(recording, default, unlabelled=True))
        cues = [Cue(marker.sample, named.get(marker.sample, marker.text)) for marker in recording.markers]
    else:
        cues = marked_cues(recording, default, unlabelled=True)
        if not cues and len({marker.text for marker in recording.markers}) == 1:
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


def recording_for_decoder(
    path: Path | str,
    *,
    channels: Sequence[str] | None,
    sfreq: float | None,
    classes: Sequence[str] = (),
    events: Mapping[Any, Any] | None = None,
    labels: Path | str | None = None,
    file_sfreq: float | None = None,
    file_channels: Sequence[str] | None = None,
    unit: str | float | None = None,
    stream: str | None = None,
    usual: Mapping[str, Any] | None = None,
    cue_at: float | None = None,
    cued: bool = True,
    **told: Any,
) -> tuple[Recording, list[Cue]]:
    """The decoder's channels at the file's own rate and, if `cued`, the cues.

    `file_sfreq`, `file_channels` and `unit` supply what the file lacks. Failing them, it is taken to have
    the decoder's rate and, if it has no names, the decoder's channels in order. `told` are further `Hints`.
    """
    usual = usual or {}
    label_path = None if labels is None else Path(labels).expanduser()
    hints = Hints(stream=stream, **told)
    habits = {name: usual[name] for name in SETTINGS if name in usual and getattr(hints, name) is None}
    # Training's list is not the decoder's if it leaves channels out, or has EOG that was then put last.
    listed = usual.get("channels") or ()
    layout = listed if SKIP in listed or any(map(is_eog, listed)) else None

    def read(names: Sequence[str] | None, hints: Hints) -> Recording:
        # A list that names the file's channels need not have the EOG that the decoder wants too.
        eog = bool(names and channels and len(channels) > len(set(names) - {SKIP}))
        return read_recording(
            path,
            sfreq=file_sfreq,
            channels=names,
            unit=unit,
            eog=eog,
            hints=hints,
            usual_unit=usual.get("unit"),
        )

    def read_as_in_training(hints: Hints) -> Recording:
        if layout or habits:
            with suppress(UserError):  # then the file is not laid out as in training
                return read(file_channels or layout or channels, replace(hints, **habits))
        return read(file_channels or channels, hints)

    naming = Events(events or usual.get("events"))
    recording, given = read_with_labels(read_as_in_training, hints, label_path, naming)
    recording = with_trailing_eog(select_channels(recording, channels))
    if cued and not recording.markers and "{label" in usual.get("pattern", ""):  # trained on a file per trial
        recording = of_one_class(recording, "", Events())
    recording = with_cue_at(recording, cue_at)
    if recording.sfreq is None and sfreq is not None:
        recording = replace(recording, sfreq=sfreq).noting(
            f"no rate is stated; the decoder's {sfreq:g} Hz is used"
        )
    if given:
        cues, remarks = labelled_cues(recording, naming, *given)
        return recording.noting(*remarks), cues
    return recording, find_cues(recording, classes, events, usual.get("events")) if cued else []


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
    duration = n_samples / sfreq
    before, after = margin_samples(margins, sfreq)
    first, whole = tmin - before / sfreq, (before + n_samples + after) / sfreq
    fits = recording.signals.shape[-1] == round(whole * (recording.sfreq or sfreq))
    if recording.epoched and recording.tmin is None and first != 0 and fits:
        recording = replace(recording, tmin=first).noting(
            "the arrays are taken as cut to the decoder's window"
        )
    elif recording.epoched and recording.tmin is None and not fits:
        recording = with_cue_at(recording, (reading.get("usual") or {}).get("cue_at"))
    trials = check_signals(cut(recording, cues, tmin, tmin + duration, sfreq))
    if not len(trials.signals):
        raise UserError(f"{recording.path.name} has no trial to decode: {'; '.join(trials.notes)}.")
    trials = with_margins(trials, recording, cues, tmin + duration, margins)
    if trials.widened and (count := trials.widened.mirrored.sum()):
        trials = trials.noting(f"{count} trials {MIRRORED}")
    return replace(trials, channels=tuple(channels))

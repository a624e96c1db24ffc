"""The trials of one file as a trained decoder needs them, with or without their classes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mibci.data.own.checks import check_signals
from mibci.data.own.cues import CUE, Cue, Events, labelled_cues, marked_cues
from mibci.data.own.cutting import FileTrials, cut
from mibci.data.own.labels import read_labels
from mibci.data.own.markers import list_markers
from mibci.data.own.reading import read_recording, select_channels
from mibci.data.own.recording import Recording
from mibci.errors import UserError


def find_cues(
    recording: Recording, classes: Sequence[str], events: Mapping[Any, Any] | None = None
) -> list[Cue]:
    """The cues to decode, with label '' where the class is unknown.

    Without `events`: every epoch; or the markers named after a class, 'cue' and GDF's 783; or else, if
    all markers are alike, every marker.
    """
    if events:
        cues = marked_cues(recording, Events(events), unlabelled=True)
    elif recording.epoched:
        cues = [Cue(marker.sample, marker.text) for marker in recording.markers]
    else:
        cues = marked_cues(
            recording, Events({CUE: [CUE, 783]} | {name: name for name in classes}), unlabelled=True
        )
        if not cues and len({marker.text for marker in recording.markers}) == 1:
            cues = [Cue(marker.sample, "") for marker in recording.markers]
    if not cues:
        raise UserError(
            f"No cues are found in {recording.path.name}. It has: {list_markers(recording.markers)}. "
            f"Give the events, as in {{left:769,right:770}}, or {{{CUE}:783}} for cues of unknown class."
        )
    return cues


def trials_for_decoder(
    path: Path | str,
    *,
    channels: Sequence[str],
    sfreq: float,
    tmin: float,
    n_samples: int,
    classes: Sequence[str] = (),
    events: Mapping[Any, Any] | None = None,
    labels: Path | str | None = None,
    file_sfreq: float | None = None,
    file_channels: Sequence[str] | None = None,
    unit: str | float | None = None,
    stream: str | None = None,
) -> FileTrials:
    """Trials of shape (trials, len(channels), n_samples) at `sfreq`, cut as `dataset=files` cuts them.

    `file_sfreq`, `file_channels` and `unit` supply what the file lacks. Failing them, it is taken to have
    the decoder's rate and, if it has no names, the decoder's channels in order.
    """
    label_path = None if labels is None else Path(labels).expanduser()
    given, notes = read_labels(label_path) if label_path else (None, ())
    recording = read_recording(
        path,
        sfreq=file_sfreq,
        channels=file_channels or channels,
        unit=unit,
        stream=stream,
        n_trials=None if given is None else len(given),
    )
    recording = select_channels(recording, channels).noting(*notes)
    if recording.sfreq is None:
        recording = replace(recording, sfreq=sfreq).noting(
            f"no rate is stated; the decoder's {sfreq:g} Hz is used"
        )
    duration = n_samples / sfreq
    fits = recording.signals.shape[-1] == round(duration * (recording.sfreq or sfreq))
    if recording.epoched and recording.tmin is None and tmin != 0 and fits:
        recording = replace(recording, tmin=tmin).noting(
            "the arrays are taken as cut to the decoder's window"
        )
    if label_path and given is not None:
        cues, told = labelled_cues(recording, Events(events), given, label_path.name)
        recording = recording.noting(*told)
    else:
        cues = find_cues(recording, classes, events)
    trials = check_signals(cut(recording, cues, tmin, tmin + duration, sfreq))
    if not len(trials.signals):
        raise UserError(f"{recording.path.name} has no trial to decode: {'; '.join(trials.notes)}.")
    return replace(trials, channels=tuple(channels))

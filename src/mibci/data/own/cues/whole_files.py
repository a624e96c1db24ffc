"""Cues that are not in a file: another file or its name gives the classes, or a setting the cue's place."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from mibci.data.own.cues.classes import CUE, Events, Labels, labelled_cues
from mibci.data.own.cues.label_file import read_label_file
from mibci.data.own.markers import Marker, marker_text
from mibci.data.own.read.hints import Hints
from mibci.data.own.read.side_files import holds_only_cues
from mibci.data.own.recording import Recording, stretches_of
from mibci.errors import UserError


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


def of_one_class(recording: Recording, label: str, events: Events) -> Recording:
    """The class of a file's epochs, or of its markers for 'cue'; or else the file is one trial of it."""
    text = events.marker_of(label) or marker_text(label)
    if recording.epoched:
        return replace(recording, markers=[Marker(m.sample, text) for m in recording.markers], all_events=())
    if events.has_cue:
        cues = [Marker(m.sample, text) for m in recording.markers if events.name_of(m) == CUE]
        unmarked = "none of its markers is the cue of dataset.events"
        return replace(recording, markers=cues, cued=True, blocks=False, unmarked=unmarked)
    whole = replace(recording, signals=recording.signals[None], markers=[Marker(0, text)], blocks=False)
    if len(recording.markers) > 1:
        return whole.noting(f"it is one trial, unless dataset.events names its cues, as in {{{CUE}:1}}")
    return whole


def with_cue_at(recording: Recording, seconds: float | None) -> Recording:
    if seconds is None:
        return recording
    if not recording.epoched:
        return recording.noting("dataset.cue_at is for cut trials; here dataset.tmin counts from each marker")
    return replace(recording, tmin=-seconds or 0.0)

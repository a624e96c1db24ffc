"""Cues that are not in a file: its name gives the class, or a setting gives the cue's place."""

from dataclasses import replace

from mibci.data.own.cues.classes import CUE, Events
from mibci.data.own.markers import Marker, marker_text
from mibci.data.own.recording import Recording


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

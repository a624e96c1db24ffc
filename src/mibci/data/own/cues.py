"""Which markers are cues, and of which class: by `dataset.events`, a label file or the file's name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from mibci.data.own.markers import GDF_CLASSES, GDF_UNKNOWN_CUE, Marker, is_code, list_markers, marker_text
from mibci.data.own.recording import Recording
from mibci.errors import UserError

CUE = "cue"  # the key of `dataset.events` for cues whose marker does not tell the class
Labels = tuple[Sequence[str], str]  # a label file's entries, and its name


class Cue(NamedTuple):
    sample: int  # in an epoched file: the index of the trial
    label: str  # '' if unknown


class Events:
    """`dataset.events`: classes, each with one marker or several."""

    def __init__(self, mapping: Mapping[Any, Any] | None = None) -> None:
        self._names: dict[str, str] = {}
        for key, values in (mapping or {}).items():
            listed = values if isinstance(values, Sequence) and not isinstance(values, str) else [values]
            if not listed:
                raise UserError(f"dataset.events gives no marker for '{key}'.")
            for text in map(marker_text, listed):
                if self._names.setdefault(text, str(key)) != str(key):
                    raise UserError(
                        f"dataset.events gives marker {text} to both {self._names[text]} and {key}. For cues "
                        f"whose classes are in dataset.labels, write {{{CUE}:{text},left:1,right:2}}."
                    )
        self.classes = [name for name in dict.fromkeys(self._names.values()) if name != CUE]
        self.has_cue = CUE in self._names.values()

    def name_of(self, marker: Marker) -> str | None:
        """The key that a marker belongs to: by its text, its code, or in any case a part between slashes."""
        if name := self._names.get(marker.text) or self._names.get(marker.code):
            return name
        folded = marker.text.casefold()
        spellings = {folded, f"s{folded}" if is_code(folded) else folded.rstrip("."), *folded.split("/")}
        names = {name for text, name in self._names.items() if text.casefold() in spellings}
        if len(names) > 1:
            raise UserError(f"Marker '{marker.text}' fits {' and '.join(sorted(names))} in dataset.events.")
        return names.pop() if names else None

    def marker_of(self, name: str) -> str | None:
        return next((text for text, own in self._names.items() if own == name), None)

    def class_of_label(self, label: str) -> str | None:
        """The class of an entry of a label file: its name, its marker, or its number in GDF's table."""
        if label in self.classes:
            return label
        name = self.name_of(Marker(0, label))
        if name in (None, CUE) and label in ("1", "2", "3", "4"):
            name = self._names.get(str(768 + int(label)))
        by_name = {other.casefold(): other for other in self.classes}
        return by_name.get(label.casefold()) if name in (None, CUE) else name


def _distinct(cues: list[Cue], recording: Recording) -> list[Cue]:
    """One cue per sample: a marker may be stored twice."""
    found: dict[int, str] = {}
    for sample, label in cues:
        if label and found.get(sample) not in (None, "", label):
            raise UserError(
                f"{recording.path.name} has cues for both {found[sample]} and {label} at sample {sample}. "
                f"Name the classes in dataset.events. It has: {list_markers(recording.markers)}."
            )
        found[sample] = label or found.get(sample, "")
    return [Cue(*item) for item in found.items()]


def marked_cues(recording: Recording, events: Events, unlabelled: bool = False) -> list[Cue]:
    """The cues that `events` names; with `unlabelled`, also those that do not tell their class."""
    cues = []
    for marker in recording.all_events or recording.markers:
        name = events.name_of(marker)
        classless = name == CUE or (marker.text in ("", GDF_UNKNOWN_CUE) and not events.has_cue)
        if name not in (None, CUE):
            cues.append(Cue(marker.sample, str(name)))
        elif unlabelled and classless:
            cues.append(Cue(marker.sample, ""))
    return _distinct(cues, recording)


def every_marker(recording: Recording, window: int) -> tuple[list[Cue], list[str]]:
    """Without `dataset.events`, each marker is a class, unless codes come in bursts within a `window`."""
    idle = "0" if recording.blocks else ""
    markers = [marker for marker in recording.markers if marker.text not in ("", idle)]
    notes = []
    if recording.epoched or recording.cued:
        if missing := len(recording.markers) - len(markers):
            notes.append(f"{missing} trials have no label and are left out")
    elif markers:
        steps = [b.sample - a.sample for a, b in pairwise(markers)]
        crowded = bool(steps) and min(steps) < min(window, 0.75 * max(steps))
        if crowded and not recording.blocks and all(is_code(marker.text) for marker in markers):
            raise UserError(
                f"Say which markers of {recording.path.name} are the classes, as in "
                f"dataset.events={{left:769,right:770}}. It has: {list_markers(markers)}."
            )
        but = ", other than 0," if len(markers) < len(recording.markers) else ""
        notes.append(f"dataset.events is not set, so every marker{but} is a class")
    return _distinct([Cue(marker.sample, marker.text) for marker in markers], recording), notes


def why_no_cues(recording: Recording) -> str:
    texts = {marker.text for marker in recording.markers}
    if texts == {""}:
        return "it has no labels. Save them in it as 'y', or set dataset.variables or dataset.labels"
    remedy = "dataset.labels" if GDF_UNKNOWN_CUE in texts else "dataset.events and dataset.classes"
    unfit = f"none of its markers is of a class. It has {list_markers(recording.markers)}. Check {remedy}"
    return unfit if texts else recording.unmarked


def _cues_to_label(recording: Recording, events: Events) -> list[Cue]:
    if recording.epoched or recording.cued:
        return [Cue(marker.sample, events.name_of(marker) or "") for marker in recording.markers]
    if events.has_cue and (own := [m for m in recording.markers if events.name_of(m) == CUE]):
        return _distinct([Cue(marker.sample, "") for marker in own], recording)
    if cues := marked_cues(recording, events, unlabelled=True):
        return cues
    markers = [marker for marker in recording.markers if marker.text in GDF_CLASSES]
    if not markers and not events.has_cue and len({marker.text for marker in recording.markers}) == 1:
        markers = list(recording.markers)
    return _distinct([Cue(marker.sample, "") for marker in markers], recording)


def labelled_cues(
    recording: Recording, events: Events, labels: Sequence[str], source: str
) -> tuple[list[Cue], list[str]]:
    """The cues with the classes of a label file (named `source`); '' for a label of no class."""
    cues = _cues_to_label(recording, events)
    own = [marker.text for marker in recording.markers]
    if len(cues) == len(own) > len(labels) == own.count(""):  # as for a competition's test set
        given = iter(labels)
        labels = [(marker.code or marker.text or next(given)) for marker in recording.markers]
    if len(cues) != len(labels):
        fault = f"{source} has {len(labels)} labels, but {recording.path.name} has {len(cues)} cues"
        remedy = f", and name the cues' marker as in dataset.events={{{CUE}:783}}. The markers are: "
        remedy = "" if recording.epoched or recording.cued else remedy + list_markers(recording.markers)
        raise UserError(f"{fault}. Check dataset.labels{remedy}.")
    names = {marker.code: marker.text for marker in recording.markers if recording.cued and marker.code}
    classes = {label: names.get(label, label) for label in labels}
    notes = []
    if len(events.classes) > 1:  # a single class makes no task: such an entry only says where the cues are
        classes = {label: events.class_of_label(label) or "" for label in classes}
        if not any(classes.values()):
            raise UserError(
                f"The labels in {source} ({', '.join(sorted(classes)[:10])}) fit no class of dataset.events. "
                f"Map them, as in dataset.events={{{CUE}:783,left:1,right:2}}."
            )
        pairs = zip(cues, labels, strict=True)
        if differing := sum(cue.label not in ("", CUE, classes[label]) for cue, label in pairs):
            notes.append(f"{source} overrules the marker's class at {differing} of {len(cues)} cues")
    if unused := [label or "(empty)" for label in labels if not classes[label]]:
        notes.append(f"{len(unused)} cues have a label of no class: {', '.join(sorted(set(unused)))}")
    return [Cue(cue.sample, classes[label]) for cue, label in zip(cues, labels, strict=True)], notes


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

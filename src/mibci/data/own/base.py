"""What a lab's files and a caller's Epochs share: from a recording's markers to checked trials."""

from dataclasses import dataclass

from mibci.data.own.cues import Cue, Events, Labels, every_marker, labelled_cues, marked_cues
from mibci.data.own.cutting import FileTrials, check_signals, cut, rate_of, too_short, window_of, with_margins
from mibci.data.own.markers import GDF_UNKNOWN_CUE, list_markers, marker_text
from mibci.data.own.recording import Recording
from mibci.data.source import Source
from mibci.data.trials import natural_order
from mibci.errors import UserError, unknown_choice

Code = int | float | str


@dataclass(kw_only=True)
class OwnSource(Source):
    events: dict[str | int, Code | list[Code]] | None = None
    unit: float | str | None = None

    def has_label_files(self) -> bool:
        return False

    def _wanted(self) -> list[str] | None:
        """The classes that the settings fix, in order."""
        named = Events(self.events).classes
        if len(named) == 1 and self.has_label_files():
            named = []
        if self.classes is None:
            return named or None
        wanted = list(
            dict.fromkeys(str(name) if str(name) in named else marker_text(name) for name in self.classes)
        )
        for name in wanted:
            if named and name not in named:
                raise unknown_choice("class in dataset.classes", name, named)
        return wanted

    def cues_of(self, recording: Recording, labels: Labels | None = None) -> tuple[list[Cue], list[str]]:
        """The cues of the wanted classes, and notes on how they were found."""
        events, wanted = Events(self.events), self._wanted()
        tmin, tmax = window_of(recording, self.tmin, self.tmax)
        notes: list[str] = []
        if labels:
            cues, notes = labelled_cues(recording, events, *labels)
        elif wanted:
            cues = marked_cues(
                recording, events if events.classes else Events({name: name for name in wanted})
            )
        else:
            cues, notes = every_marker(recording, round((tmax - tmin) * rate_of(recording)))
        return [cue for cue in cues if cue.label and (wanted is None or cue.label in wanted)], notes

    def cut_recording(
        self, recording: Recording, labels: Labels | None = None, owner: str = ""
    ) -> FileTrials | str:
        """A recording's trials, or only those of `owner`; or why there are none."""
        cues, notes = self.cues_of(recording, labels)
        cues = [cue for cue in cues if not owner or recording.stretch_at(cue.sample).subject == owner]
        if (
            recording.epoched
            and (times := recording.stamps) is not None
            and len(times) == len(recording.signals)
        ):
            cues.sort(key=lambda cue: times[cue.sample])
        if not cues:
            return _why_no_cues(recording)
        tmin, tmax = window_of(recording, self.tmin, self.tmax)
        if recording.epoched and len(recording.signals) == 1 and (fault := too_short(recording, tmin, tmax)):
            return fault  # one of many files, which need not stop the rest
        trials = check_signals(cut(recording.noting(*notes), cues, tmin, tmax, self.sfreq))
        if not len(trials.signals):
            losses = "; ".join(note for note in trials.notes if "trials left out" in note)
            return f"{losses}. Check dataset.tmin, dataset.tmax and dataset.sfreq"
        return with_margins(trials, recording, cues, tmax, self.filter_margins)

    def class_names(self, files: list[FileTrials]) -> list[str]:
        found = natural_order({str(label) for file in files for label in file.labels})
        wanted = self._wanted()
        if wanted is None and len({name.casefold().rstrip(".") for name in found}) < len(found):
            raise UserError(
                f"Some classes differ only in case or a full stop: {', '.join(found[:20])}. "
                "Name them in dataset.events, as in {left:left,right:right}; markers match in any case."
            )
        if wanted and len(self.all_subjects()) == 1 and (absent := [n for n in wanted if n not in found]):
            raise UserError(
                f"There are no trials of {', '.join(absent)}, only of {', '.join(found)}. Check "
                "dataset.events and dataset.classes against the markers that `mibci data PATH` lists."
            )
        return wanted or found


def _why_no_cues(recording: Recording) -> str:
    texts = {marker.text for marker in recording.markers}
    if texts == {""}:
        return "it has no labels. Save them in it as 'y', or set dataset.variables or dataset.labels"
    if not texts:
        return recording.unmarked
    listed = list_markers(recording.markers)
    remedy = "dataset.labels" if GDF_UNKNOWN_CUE in texts else "dataset.events and dataset.classes"
    return f"none of its markers is of a class. It has {listed}. Check {remedy}"

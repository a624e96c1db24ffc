"""`dataset=files`: a lab's own recordings as a data set."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from mibci.data.cache import Cache, Content
from mibci.data.own.cues import (
    Events,
    Labels,
    every_marker,
    labelled_cues,
    marked_cues,
    of_one_class,
    why_no_cues,
    with_cue_at,
)
from mibci.data.own.cutting import FileTrials, cut, rate_of, window_of
from mibci.data.own.discovery import find_recordings, pair_labels
from mibci.data.own.joining import join_files, merge_notes
from mibci.data.own.markers import Marker, marker_text
from mibci.data.own.naming import (
    Place,
    names_subjects,
    place_files,
    refuse_unmarked_people,
    session_note,
    session_numbers,
)
from mibci.data.own.read.any_format import may_name_owners, read_labelled
from mibci.data.own.read.companions import companions
from mibci.data.own.read.selection import select_channels
from mibci.data.own.read.units import Size, Units, choose_unit, in_microvolts, shared_units, size_of
from mibci.data.own.recording import SETTINGS, Hints, Recording
from mibci.data.source import Source
from mibci.data.trials import Trials, natural_order
from mibci.errors import UserError, unknown_choice
from mibci.hashing import file_state, key_of

_SAMPLED_BYTES = 200e6  # of the files that decide the unit, so that one subject of many still loads quickly
_FEWEST, _MOST = 3, 32

Code = int | float | str


@dataclass(kw_only=True)
class OwnSource(Source):
    events: dict[str | int, Code | list[Code]] | None = None
    unit: float | str | None = None
    keep_bad: bool = False  # the runner sets this from preprocess.interpolate

    def _wanted(self) -> list[str] | None:
        """The classes that the settings fix, in order."""
        named = Events(self.events).classes
        if len(named) == 1 and getattr(self, "labels", None) is not None:  # it only marks the cues
            named = []
        if self.classes is None:
            return named or None
        wanted = [str(name) if str(name) in named else marker_text(name) for name in self.classes]
        if named and (unknown := [name for name in wanted if name not in named]):
            raise unknown_choice("class in dataset.classes", unknown[0], named)
        return list(dict.fromkeys(wanted))

    def cut_recording(
        self, recording: Recording, labels: Labels | None = None, owner: str = ""
    ) -> FileTrials | str:
        """A recording's trials of the wanted classes, or only those of `owner`; or why there are none."""
        events, wanted, rate = Events(self.events), self._wanted(), rate_of(recording)
        tmin, tmax = window_of(recording, self.tmin, self.tmax)
        recording = recording.to_be_interpolated() if self.keep_bad else recording
        if labels:
            cues, notes = labelled_cues(recording, events, *labels)
        elif wanted:
            events = events if events.classes else Events({name: name for name in wanted})
            cues, notes = marked_cues(recording, events), []
        else:
            cues, notes = every_marker(recording, round((tmax - tmin) * rate))
        cues = [cue for cue in cues if cue.label and (wanted is None or cue.label in wanted)]
        if not (cues := [cue for cue in cues if owner in ("", recording.stretch_at(cue.sample).subject)]):
            return why_no_cues(recording)
        if recording.epoched:
            own, (count, _, length), times = recording.tmin or 0.0, recording.signals.shape, recording.stamps
            # A file of one trial is one of many, and need not stop the rest.
            if count == 1 and round((tmin - own) * rate) + round((tmax - tmin) * rate) > length:
                return f"it ends at {own + length / rate:g} s, before dataset.tmax"
            if times is not None and len(times) == count:
                cues.sort(key=lambda cue: times[cue.sample])
        trials = cut(recording.noting(*notes), cues, (tmin, tmax), self.sfreq, self.filter_margins)
        if len(trials.signals):
            return trials
        losses = "; ".join(note for note in trials.notes if "trials left out" in note)
        return f"{losses}. Check dataset.tmin, dataset.tmax and dataset.sfreq"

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


@dataclass(kw_only=True)
class Files(OwnSource):
    """Recordings in any supported format. conf/dataset/files.yaml describes the fields."""

    path: str | int | Path | None = None  # the command line turns a folder named 2024 into a number
    labels: str | Path | None = None
    pattern: str | None = None
    stream: str | None = None
    marker_column: str | int | None = None
    trial_column: str | int | None = None
    variables: dict[str, str] | None = None
    cue_at: float | None = None

    placement: ClassVar[tuple[str, ...]] = (*Source.placement, "path", "labels")

    def __post_init__(self) -> None:
        self._hints = Hints(**{name: getattr(self, name) for name in (*SETTINGS, "sfreq", "channels", "eog")})
        self._cache: Cache | None = None
        self._files_of = cache(self._list_files)
        self._read = lru_cache(1)(self._read_anew)  # one file may hold every subject

    def use_cache(self, cache: Cache) -> None:
        self._cache = cache

    @cached_property
    def _label_files(self) -> dict[Path, Path | None]:
        if self.path is None or self.path == "":
            raise UserError("dataset=files needs dataset.path: a file, a folder or a glob.")
        return pair_labels(find_recordings(str(self.path)), None if self.labels is None else str(self.labels))

    @cached_property
    def _survey(self) -> dict[str, Any]:
        """What only the files' content tells: who is in each, and the sizes that decide their unit."""
        paths, sampled = list(self._label_files), []
        if self.unit is None and len(paths) > 1:  # the others are held against these when they are loaded
            typical = np.median([path.stat().st_size for path in paths if path.exists()] or 0)
            count = int(np.clip(_SAMPLED_BYTES / (typical + 1), _FEWEST, _MOST))
            sampled = [paths[index] for index in np.unique(np.linspace(0, len(paths) - 1, count).astype(int))]
        unnamed = not names_subjects(paths[0], self.pattern)
        paths = paths if unnamed else sampled

        def look() -> Content:
            owners, sizes = {}, []
            for path in paths:
                if unnamed and (self._label_files[path] or may_name_owners(path)):
                    owners[str(path)] = sorted({s.subject for s in self._read(path)[0].stretches} - {""})
                with suppress(UserError):  # it stops only the runs of its own subject
                    sizes += [size_of(self._read(path)[0])] if path in sampled else []
            return {}, {"owners": owners, "sizes": sizes}

        if not (self._cache and paths):
            return look()[1]
        states = [(file, file_state(file)) for path in paths for file in self._files_of(path)]
        key = key_of("survey", unnamed, sampled, states, repr((self._hints, self.events)), _readers())
        return self._cache.get("derived", key, look).about

    @cached_property
    def _units(self) -> Units:
        return shared_units([Size(*size) for size in self._survey["sizes"]])

    @cached_property
    def _places(self) -> list[Place]:
        owners = {Path(path): names for path, names in self._survey["owners"].items()}
        return place_files(list(self._label_files), self.pattern, owners)

    def places_of(self, subject: str) -> list[Place]:
        if own := [place for place in self._places if place.subject == subject]:
            return own
        raise unknown_choice("subject in dataset.subjects", subject, self.all_subjects())

    def all_subjects(self) -> list[str]:
        return list(dict.fromkeys(place.subject for place in self._places))

    def _list_files(self, path: Path) -> list[Path]:
        files = (path, *companions(path), self._label_files[path])
        return [file for file in files if file and not file.is_dir()]

    def files(self, subject: str) -> list[Path]:
        return list(dict.fromkeys(file for p in self.places_of(subject) for file in self._files_of(p.path)))

    def revision(self) -> Any:
        # The number of a named session depends on the other subjects' files too.
        named = {p.session_name: p.session for p in self._places if p.session_name != str(p.session)}
        undated = {name: n for name, n in named.items() if name and (len(name) < 4 or not name.isdecimal())}
        return _readers() | {"sessions": undated, "units": self._units}

    def load(self, subject: str) -> Trials:
        own = self.places_of(subject)
        # A file whose name gives no session may hold several.
        places = [p for p in own if self.sessions is None or p.session in self.sessions or not p.session_name]
        if not places:
            known = ", ".join(dict.fromkeys(str(place.session) for place in own))
            raise UserError(f"Subject {subject} has none of dataset.sessions. Its sessions are: {known}.")
        parts, skipped = [], []
        inside: dict[str, set[str]] = {}  # the sessions that the files name, by owner
        for place in places:
            if isinstance(outcome := self._cut(place), str):
                skipped.append((place.path.name, f"no trials: {outcome}"))
                continue
            parts.append((outcome, place))
            for stretch in self._read(place.path)[0].stretches:
                inside.setdefault(place.owner and stretch.subject, set()).add(stretch.session)
        if not parts:
            by_name = len(places) > 2 and not places[0].label and self.labels is None
            remedy = ["If the names give the classes, set dataset.pattern, as in '{label}_*'."] * by_name
            raise UserError(" ".join(merge_notes(skipped)[:3] + remedy))
        if len(set().union(*inside.values()) - {""}) > 1 and not places[0].session_name:
            numbers = session_numbers(inside)[places[0].owner]
            whole, parts = parts, []
            for trials, place in whole:
                for i, name in enumerate(np.unique(trials.sessions).tolist()):
                    part = replace(trials.only(trials.sessions == name), notes=() if i else trials.notes)
                    parts.append((part, place._replace(session=numbers[name], session_name=name)))
        parts.sort(key=lambda part: part[1].session)
        files, used = [part[0] for part in parts], [part[1] for part in parts]
        notes = [*session_note([*own, *used]), *merge_notes(skipped)]
        if len(own) > 1 and not (own[0].owner or names_subjects(own[0].path, self.pattern)):
            notes.append(
                f"No file name gives a subject, so all {len(own)} files are taken as one person's. "
                "If they are not, set dataset.pattern."
            )
            refuse_unmarked_people({file.path: len(file.signals) for file in files}, self.pattern)
        return join_files(files, used, self.class_names(files), notes)

    def continuous_recordings(self, subject: str, channels: Sequence[str]) -> Iterator[Recording]:
        for path in dict.fromkeys(place.path for place in self.places_of(subject)):
            recording, labels = self._read(path)
            recording = in_microvolts(recording, *choose_unit(recording, self.unit, self._units))
            if recording.epoched or isinstance(trials := self.cut_recording(recording, labels), str):
                continue
            others = marked_cues(recording, Events(self.events), unlabelled=True)  # such as unwanted classes
            cues = {*trials.samples.tolist(), *(cue.sample for cue in others)}
            yield replace(
                select_channels(recording, channels), markers=[Marker(cue, "") for cue in sorted(cues)]
            )

    def _read_anew(self, path: Path) -> tuple[Recording, Labels | None]:
        return read_labelled(path, self._hints, self._label_files[path], Events(self.events))

    def _cut(self, place: Place) -> FileTrials | str:
        """A file's trials, or why it has none."""
        recording, labels = self._read(place.path)
        if not place.owner and len({stretch.subject for stretch in recording.stretches}) > 1:
            raise UserError(
                f"The name of {place.path} gives one subject, but it names several inside. Rename it, or "
                "take {subject} out of dataset.pattern."
            )
        recording = in_microvolts(recording, *choose_unit(recording, self.unit, self._units))
        if place.label:
            recording = of_one_class(recording, place.label, Events(self.events))
        return self.cut_recording(with_cue_at(recording, self.cue_at), labels, place.owner)


@cache
def _readers() -> dict[str, Any]:
    return {"files": 4, "mne": version("mne"), "pyxdf": version("pyxdf")}

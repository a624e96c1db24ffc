"""`dataset=files`: a lab's own recordings as a data set."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mibci.data.cache import Cache, Content
from mibci.data.cohort import file_state
from mibci.data.own.base import OwnSource
from mibci.data.own.cues import Events, Labels, of_one_class, with_cue_at
from mibci.data.own.cutting import FileTrials
from mibci.data.own.discovery import find_recordings, pair_labels
from mibci.data.own.joining import join_files, merge_notes
from mibci.data.own.naming import Place, names_subjects, place_files, session_note, session_numbers
from mibci.data.own.read.any_format import may_name_owners, read_chosen, read_with_labels
from mibci.data.own.read.companions import companions
from mibci.data.own.read.units import Size, in_microvolts, shared_units, size_of
from mibci.data.own.recording import SETTINGS, Hints, Recording
from mibci.data.source import Source
from mibci.data.trials import Trials
from mibci.errors import UserError, unknown_choice
from mibci.hashing import key_of

_SAMPLED_BYTES = 200e6  # of the files that decide the unit, so that one subject of many still loads quickly
_FEWEST, _MOST = 3, 32


class Survey(NamedTuple):
    owners: dict[Path, list[str]]
    units: dict[str, list[str]]  # as `shared_units` gives them


def spread_over(paths: Sequence[Path]) -> list[Path]:
    """The files that decide the unit. Every other file is held against them when it is loaded."""
    typical = np.median([path.stat().st_size for path in paths if path.exists()] or 0)
    count = int(np.clip(_SAMPLED_BYTES / (typical + 1), _FEWEST, _MOST))
    return [paths[index] for index in np.unique(np.linspace(0, len(paths) - 1, count).astype(int))]


def survey(
    unnamed: Mapping[Path, Path | None],
    for_unit: Sequence[Path],
    read: Callable[[Path], Recording],
    cache: Cache | None,
    basis: Any,
) -> Survey:
    """`unnamed` are the files whose names give no subject, with their label files.

    `basis` is all that the reading depends on.
    """

    def look() -> Content:
        for_owners = {path for path, labels in unnamed.items() if labels or may_name_owners(path)}
        owners, sizes = {}, []
        for path in sorted({*for_owners, *for_unit}):
            try:
                recording = read(path)
            except UserError:
                if path in for_owners:
                    raise
                continue  # it stops only the runs of its own subject
            owners[path] = list(dict.fromkeys(s.subject for s in recording.stretches if s.subject))
            sizes += [size_of(recording)] * (path in for_unit)
        return {}, {"owners": [owners.get(path, []) for path in unnamed], "sizes": sizes}

    if cache and (unnamed or for_unit):
        about = cache.get("derived", key_of("survey", list(unnamed), for_unit, basis), look).about
    else:
        about = look()[1]
    owners = dict(zip(unnamed, about["owners"], strict=True))
    return Survey(owners, shared_units([Size(*size) for size in about["sizes"]]))


@dataclass(kw_only=True)
class Files(OwnSource):
    """Recordings in any supported format. docs/own-data.md describes the fields."""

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
        self._hints = Hints(**{name: getattr(self, name) for name in (*SETTINGS, "sfreq", "channels")})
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
    def _survey(self) -> Survey:
        paths = list(self._label_files)
        unnamed = {} if names_subjects(paths[0], self.pattern) else self._label_files
        for_unit = spread_over(paths) if self.unit is None and len(paths) > 1 else []
        states = [
            (file, file_state(file))
            for path in sorted({*unnamed, *for_unit})
            for file in self._files_of(path)
        ]
        basis = (states, repr(self._hints), repr(self.events), _readers())
        return survey(unnamed, for_unit, lambda path: self._read(path)[0], self._cache, basis)

    @cached_property
    def _places(self) -> list[Place]:
        return place_files(list(self._label_files), self.pattern, self._survey.owners)

    def _places_of(self, subject: str) -> list[Place]:
        if own := [place for place in self._places if place.subject == subject]:
            return own
        raise unknown_choice("subject in dataset.subjects", subject, self.all_subjects())

    def all_subjects(self) -> list[str]:
        return list(dict.fromkeys(place.subject for place in self._places))

    def _list_files(self, path: Path) -> list[Path]:
        files = (path, *companions(path), self._label_files[path])
        return [file for file in files if file and not file.is_dir()]

    def files(self, subject: str) -> list[Path]:
        return list(dict.fromkeys(file for p in self._places_of(subject) for file in self._files_of(p.path)))

    def revision(self) -> Any:
        # The number of a named session depends on the other subjects' files too.
        named = {
            p.session_name: p.session for p in self._places if p.session_name not in ("", str(p.session))
        }
        undated = {name: number for name, number in named.items() if len(name) < 4 or not name.isdecimal()}
        return _readers() | {"sessions": undated, "units": self._survey.units}

    def load(self, subject: str) -> Trials:
        own = self._places_of(subject)
        # A file whose name gives no session may hold several.
        places = [p for p in own if self.sessions is None or p.session in self.sessions or not p.session_name]
        if not places:
            known = ", ".join(dict.fromkeys(str(place.session) for place in own))
            raise UserError(f"Subject {subject} has none of dataset.sessions. Its sessions are: {known}.")
        parts, skipped = [], []
        inside: dict[str, set[str]] = {}  # the sessions that the files name, by owner
        for place in places:
            outcome = self._cut(place)
            if isinstance(outcome, str):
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
            parts = [part for trials, place in parts for part in _by_session(trials, place, numbers)]
        parts.sort(key=lambda part: part[1].session)
        files, used = [part[0] for part in parts], [part[1] for part in parts]
        notes = [*session_note([*own, *used]), *merge_notes(skipped)]
        if len(own) > 1 and not (own[0].owner or names_subjects(own[0].path, self.pattern)):
            notes.append(
                f"No file name gives a subject, so all {len(own)} files are taken as one person's. "
                "If they are not, set dataset.pattern."
            )
        return join_files(files, used, self.class_names(files), notes)

    def lacks_a_second_session(self) -> bool:
        """Whether the names give some subjects several sessions and others one."""
        counts = [len({p.session for p in self._places_of(subject)}) for subject in self.all_subjects()]
        return min(counts) == 1 < max(counts)

    def has_label_files(self) -> bool:
        return self.labels is not None

    def _read_anew(self, path: Path) -> tuple[Recording, Labels | None]:
        read = partial(read_chosen, path, eog=self.eog)
        return read_with_labels(read, self._hints, self._label_files[path], Events(self.events))

    def _cut(self, place: Place) -> FileTrials | str:
        """A file's trials, or why it has none."""
        recording, labels = self._read(place.path)
        if not place.owner and len({stretch.subject for stretch in recording.stretches}) > 1:
            raise UserError(
                f"The name of {place.path} gives one subject, but it names several inside. Rename it, or "
                "take {subject} out of dataset.pattern."
            )
        recording = in_microvolts(recording, self.unit, self._survey.units)
        if place.label:
            recording = of_one_class(recording, place.label, Events(self.events))
        return self.cut_recording(with_cue_at(recording, self.cue_at), labels, place.owner)


def _readers() -> dict[str, Any]:
    return {"files": 3, "mne": version("mne"), "pyxdf": version("pyxdf")}


def _by_session(trials: FileTrials, place: Place, numbers: dict[str, int]) -> list[tuple[FileTrials, Place]]:
    return [
        (
            replace(trials.only(trials.sessions == name), notes=() if i else trials.notes),
            place._replace(session=numbers[name], session_name=name),
        )
        for i, name in enumerate(np.unique(np.asarray(trials.sessions)).tolist())
    ]

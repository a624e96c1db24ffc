"""`dataset=epochs`: the Epochs that `mibci.run` was given, read from the cache."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np

from mibci.data.cache import Cache, Entry
from mibci.data.own.base import OwnSource
from mibci.data.own.cut.checks import without_repeats
from mibci.data.own.cut.joining import join_files
from mibci.data.own.markers import Marker
from mibci.data.own.naming import Place, session_note
from mibci.data.own.read.selection import select_channels
from mibci.data.own.read.units import Units, in_microvolts, shared_units, size_of
from mibci.data.own.recording import Recording
from mibci.data.source import Source
from mibci.data.trials import Trials
from mibci.errors import UserError


@dataclass(kw_only=True)
class KeptEpochs(OwnSource):
    """docs/python.md describes the fields."""

    path: str | None = None  # what `keep_epochs` returned

    placement: ClassVar[tuple[str, ...]] = (*Source.placement, "path")

    def _entry(self, key: str | None = None) -> Entry:
        """That at `path`, or another beside it."""
        if not self.path:
            raise UserError(
                "dataset=epochs stands for MNE Epochs that are passed to mibci.run in Python. "
                "For saved ones, use dataset=files dataset.path=PATH."
            )
        path = Path(self.path).absolute()
        if entry := Cache(path.parent.parent).find(path.parent.name, key or path.name):
            return entry
        raise UserError(f"The cache no longer holds the Epochs at {path}. Pass them to mibci.run again.")

    @cached_property
    def _keys(self) -> dict[str, str]:
        return self._entry().about["subjects"]

    def all_subjects(self) -> list[str]:
        return list(self._keys)

    def files(self, subject: str) -> list[Path]:
        return [self._entry(self._keys[subject]).folder / "entry.json"]

    def revision(self) -> list[str]:
        return list(self._keys.values())  # the others have a say in the unit

    def load(self, subject: str) -> Trials:
        entry = self._entry(self._keys[subject])
        files, places, runs, skipped = [], [], [], []
        for index, part in enumerate(entry.about["parts"]):
            recording = in_microvolts(self._recording(subject, entry, index), self.unit, self._units)
            trials = self.cut_recording(recording)
            if isinstance(trials, str):
                skipped.append(f"No trials in {recording.path}: {trials}.")
                continue
            trials = without_repeats(trials)
            rows = np.array([cue.sample for cue in self.cues_of(recording)[0]])[trials.numbers - 1]
            onsets = entry.array(f"starts{index}")[rows] / part["sfreq"] if part.get("timed", True) else None
            files.append(replace(trials, onsets=onsets))
            places.append(Place(recording.path, subject, part["session"], 1, part["session_name"]))
            runs.append(entry.array(f"runs{index}")[rows])
        if not files:
            raise UserError(" ".join(skipped[:3]))
        joined = join_files(files, places, self.class_names(files), [*session_note(places), *skipped])
        notes = tuple(note.replace(" more files: ", " more: ") for note in joined.notes)
        return replace(joined, table=replace(joined.table, run=np.concatenate(runs)), notes=notes)

    @cached_property
    def _units(self) -> Units | None:
        """Decided for all subjects at once, since hum can make one session pass for another unit."""
        entries = {subject: self._entry(key) for subject, key in self._keys.items()}
        parts = (
            (s, entry, index) for s, entry in entries.items() for index in range(len(entry.about["parts"]))
        )
        return None if self.unit else shared_units([size_of(self._recording(*part)) for part in parts])

    def _recording(self, subject: str, entry: Entry, index: int) -> Recording:
        part = entry.about["parts"][index]
        name = Path(f"the Epochs of subject {subject}, session {part['session_name']}".replace("/", " "))
        recording = Recording(
            path=name,
            signals=entry.array(f"signals{index}"),
            unit="V",
            sfreq=part["sfreq"],
            channels=tuple(part["channels"]),
            markers=[Marker(*marker) for marker in part["markers"]],
            auxiliary=frozenset(part["auxiliary"]),
            ocular=frozenset(part.get("ocular", ())),
            positions=np.array(entry.array(f"positions{index}")),
            tmin=part["tmin"],
        )
        recording = select_channels(recording, self.channels, self.eog)
        bad = [name for name in recording.channels[: recording.eeg.shape[1]] if name in entry.about["bad"]]
        if bad and self.channels is None:
            good = [row for row, channel in enumerate(recording.channels) if channel not in bad]
            if len(good) == recording.n_eog:
                raise UserError(f"Every EEG channel of {name} is marked as bad. Set dataset.channels.")
            note = (
                f"marked as bad in some Epochs, so left out of all: {', '.join(bad)} (see dataset.channels)"
            )
            recording = recording.pick(good).noting(note)
        return recording

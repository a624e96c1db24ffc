"""`dataset=epochs`: the Epochs that `mibci.run` was given, kept in the cache by a hash of their content."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mibci.data.cache import Cache, Content, Entry
from mibci.data.channels import is_eog
from mibci.data.own.joining import join_files, without_repeats
from mibci.data.own.markers import Marker, marker_text
from mibci.data.own.naming import Place, session_note, session_numbers
from mibci.data.own.read.selection import select_channels
from mibci.data.own.read.through_mne import convert
from mibci.data.own.read.units import Units, choose_unit, in_microvolts, shared_units, size_of
from mibci.data.own.recording import Recording, owner_role
from mibci.data.own.source import OwnSource
from mibci.data.source import Source
from mibci.data.trials import Trials, natural_order
from mibci.errors import UserError
from mibci.hashing import key_of

_REVISION = 2  # of what is kept
_ALIKE = 0.5  # correlation of a stretch with itself, after each epoch was filtered on its own


class _Part(NamedTuple):
    """The rows of one Epochs object that are of one subject and session, in time order."""

    epochs: Any
    rows: np.ndarray
    subject: str
    session: str
    runs: list[str]  # of each row


def by_subject(dataset: object) -> dict[str | None, list[Any]]:
    """Each subject's Epochs; under None, if no subject is named."""
    from mne import BaseEpochs

    found: dict[str | None, list[Any]] = {}
    for key, value in dataset.items() if isinstance(dataset, Mapping) else [(None, dataset)]:
        subject = None if key is None else marker_text(key)
        if subject == "" or subject in found:
            raise UserError(f"dataset= has a subject {key!r} without a name of its own. Rename it.")
        found[subject] = list(value) if isinstance(value, list | tuple) else [value]
        for item in found[subject] or [value]:
            if not isinstance(item, BaseEpochs):
                raise UserError(
                    "dataset= takes a name, MNE Epochs, a list of Epochs (one per session), a mapping of "
                    f"subjects to either, or a MOABB data set, but was given {type(item).__name__}. Cut a "
                    "Raw with mne.Epochs, wrap an array in mne.EpochsArray, or use dataset='files'."
                )
    if not found:
        raise UserError("dataset= is an empty mapping. Give it a subject, as in {1: epochs}.")
    return found


def keep_epochs(dataset: object, cache: Cache) -> Path:
    """Returns the cache entry that lists each subject's, which is the `dataset.path` of `dataset=epochs`."""
    parts: dict[str, list[_Part]] = {}
    for subject, listed in by_subject(dataset).items():
        for position, epochs in enumerate(listed, 1):
            for part in _parts(epochs, subject, position):
                parts.setdefault(part.subject, []).append(part)
    numbers = session_numbers({subject: {part.session for part in own} for subject, own in parts.items()})
    bad = sorted({name for own in parts.values() for part in own for name in part.epochs.info["bads"]})

    def keep(content: Content) -> Path:
        return cache.get("trials", key_of("epochs", _REVISION, *content), lambda: content).folder

    keys = {s: keep(_content(parts[s], numbers[s], bad)).name for s in natural_order(parts)}
    return keep(({}, {"subjects": keys}))


def _parts(epochs: Any, subject: str | None, position: int) -> Iterator[_Part]:
    whose = "The Epochs" if subject is None else f"The Epochs of subject {subject}"
    if not epochs.preload:  # loading drops bad epochs, which must not change the caller's object
        epochs = epochs.copy().load_data()
    if not len(epochs):
        raise UserError(f"{whose} are empty. See their drop_log for why.")
    if unnamed := set(epochs.events[:, 2].tolist()) - set(epochs.event_id.values()):
        raise UserError(f"{whose} have events {sorted(unnamed)} that their event_id lacks. Add them to it.")
    subjects = [subject] * len(epochs) if subject else _column(epochs, "subject", "1", whose)
    sessions = _column(epochs, "session", str(position), whose)
    runs = _column(epochs, "run", "", whose)
    rows: dict[tuple[str, str], list[int]] = {}
    for row in np.argsort(epochs.events[:, 0], kind="stable").tolist():
        rows.setdefault((subjects[row], sessions[row]), []).append(row)
    for (name, session), own in rows.items():
        names = natural_order({runs[row] for row in own})
        if sum(runs[a] != runs[b] for a, b in pairwise(own)) >= len(names):  # each run has its own clock
            own.sort(key=lambda row: names.index(runs[row]))
        yield _Part(epochs, np.array(own), name, session, [runs[row] or str(position) for row in own])


def _column(epochs: Any, name: str, default: str, whose: str) -> list[str]:
    """A column of the metadata as text, whatever the case of its name."""
    columns = () if epochs.metadata is None else epochs.metadata.columns
    found = next((c for c in columns if (owner_role(str(c)) or str(c).casefold()) == name), None)
    if found is None:
        return [default] * len(epochs)
    if "" in (values := list(map(marker_text, epochs.metadata[found].to_numpy(object, na_value="")))):
        raise UserError(
            f"{whose} have a gap in the metadata's column '{found}'. Fill it, or drop the column."
        )
    return values


def _content(parts: list[_Part], sessions: Mapping[str, int], bad: list[str]) -> Content:
    from mne import Epochs, use_log_level

    arrays: dict[str, np.ndarray] = {}
    described = []
    parts = sorted(parts, key=lambda part: sessions[part.session])
    runs = {s: list(dict.fromkeys(r for p in parts if p.session == s for r in p.runs)) for s in sessions}
    for index, part in enumerate(parts):
        with use_log_level("ERROR"):
            recording = convert(epochs := part.epochs[part.rows], Path("the Epochs-epo.fif"))
        rows = [i for i, name in enumerate(recording.channels) if name not in {*recording.auxiliary, *bad}]
        # Events keep the recording's rate when the epochs are resampled. Read from a file, that is an array.
        events = epochs.events[:, 0] * epochs.info["sfreq"] / np.ravel(epochs._raw_sfreq)[0]
        length, steps = len(epochs.times), np.rint(np.diff(events)).astype(np.int64)
        steps[(steps < 0) | (steps > length)] = length  # events may start again in each run
        timed = isinstance(epochs, Epochs) or _borne_out(recording.signals[:, rows or slice(None)], steps)
        arrays |= {f"starts{index}": np.r_[0, np.cumsum(steps)]} if timed else {}
        arrays |= {f"{name}{index}": getattr(recording, name) for name in ("signals", "positions")}
        arrays[f"runs{index}"] = np.array([runs[part.session].index(run) + 1 for run in part.runs])
        about = {name: getattr(recording, name) for name in ("sfreq", "tmin", "channels", "markers")}
        about["auxiliary"] = sorted({*recording.auxiliary, *filter(is_eog, recording.channels)})
        about |= {"session": sessions[part.session], "session_name": part.session, "timed": timed}
        about |= {"bad": sorted(epochs.info["bads"])} if epochs.info["bads"] else {}
        described.append(about | {"ocular": sorted(recording.ocular)})
    return arrays, {"parts": described, "bad": bad}


def _borne_out(signals: np.ndarray, steps: np.ndarray) -> bool:
    """Whether epochs that overlap by their events hold much the same signal there. Events may be made up."""
    close = np.flatnonzero(steps < signals.shape[-1] - 2)
    if not close.size or np.median(steps[close]) <= 1:  # events that only count the epochs
        return False
    correlations = []
    for number in close[:: max(1, len(close) // 32)]:
        earlier = np.diff(signals[number, :, steps[number] :].astype(np.float64))
        later = np.diff(signals[number + 1].astype(np.float64))[:, : earlier.shape[1]]
        scale = np.sqrt((earlier**2).sum() * (later**2).sum())
        correlations.append((earlier * later).sum() / scale if scale > 0 else 0.0)
    return bool(np.median(correlations) > _ALIKE)


@dataclass(kw_only=True)
class KeptEpochs(OwnSource):
    """conf/dataset/epochs.yaml describes the fields."""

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
    def _entries(self) -> dict[str, Entry]:
        return {subject: self._entry(key) for subject, key in self._entry().about["subjects"].items()}

    def all_subjects(self) -> list[str]:
        return list(self._entries)

    def files(self, subject: str) -> list[Path]:
        return [self._entries[subject].folder / "entry.json"]

    def revision(self) -> list[str]:
        return [entry.folder.name for entry in self._entries.values()]  # the others have a say in the unit

    def load(self, subject: str) -> Trials:
        entry, files, places, runs, skipped = self._entries[subject], [], [], [], []
        for index, part in enumerate(entry.about["parts"]):
            recording = self._recording(subject, index)
            recording = in_microvolts(recording, *choose_unit(recording, self.unit, self._units))
            if isinstance(trials := self.cut_recording(recording), str):
                skipped.append(f"No trials in {recording.path}: {trials}.")
                continue
            rows = (trials := without_repeats(trials)).samples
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
        parts = ((s, i) for s, entry in self._entries.items() for i in range(len(entry.about["parts"])))
        return None if self.unit else shared_units([size_of(self._recording(*part)) for part in parts])

    def _recording(self, subject: str, index: int) -> Recording:
        part = (entry := self._entries[subject]).about["parts"][index]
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
            bad=tuple(part.get("bad", ())),
        )
        recording = select_channels(recording, self.channels, self.eog)
        bad = [name for name in recording.channels[: recording.eeg.shape[1]] if name in entry.about["bad"]]
        if bad and self.channels is None and not self.keep_bad:
            good = [row for row, channel in enumerate(recording.channels) if channel not in bad]
            if len(good) == recording.n_eog:
                raise UserError(f"Every EEG channel of {name} is marked as bad. Set dataset.channels.")
            note = f"marked as bad in some Epochs, so left out of all: {', '.join(bad)}"
            return recording.pick(good).noting(f"{note} (see dataset.channels and preprocess.interpolate)")
        return recording

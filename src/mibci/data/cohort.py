"""The chosen subjects of a source, each cut once and then read from the cache."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from mibci.code_digest import outside_code, outside_files
from mibci.data.cache import Cache, Content, Entry, Stack
from mibci.data.channels import channel_key, find_channels
from mibci.data.signal import MIRRORED, SignalInfo, Widened
from mibci.data.source import Source
from mibci.data.trials import Trials, TrialTable, natural_order
from mibci.errors import UserError
from mibci.hashing import file_state, key_of

_REVISION = 2  # of the entries' layout


@dataclass(frozen=True)
class Cohort:
    entries: dict[str, Entry]  # by subject, in natural order
    simulated: bool

    @cached_property
    def info(self) -> SignalInfo:
        return SignalInfo.from_json(next(iter(self.entries.values())).about["info"])

    @cached_property
    def table(self) -> TrialTable:
        return TrialTable.join([table_of(subject, entry) for subject, entry in self.entries.items()])

    @property
    def fingerprints(self) -> dict[str, str]:
        """By subject: a hash of the trials' content, wherever the files lie."""
        return {subject: entry.about["fingerprint"] for subject, entry in self.entries.items()}

    @property
    def margin_fingerprints(self) -> list[str]:
        """Apart from the trials' own, so that runs with and without margins can be paired."""
        return [entry.about["margins"] for entry in self.entries.values() if "margins" in entry.about]

    @property
    def eog_fingerprints(self) -> list[str]:
        """Apart as well, so that runs with and without EOG regression can be paired."""
        return [entry.about["eog"] for entry in self.entries.values() if "eog" in entry.about]

    @property
    def group_fingerprints(self) -> list[str]:
        """Of the subjects whose trials are grouped otherwise than their source says."""
        return [entry.about["groups"] for entry in self.entries.values() if "groups" in entry.about]

    @property
    def sessions_without_eog(self) -> dict[str, list[int]]:
        """For each subject who has any: the sessions in which no EOG channel ever moves."""
        return {s: flat for s, entry in self.entries.items() if (flat := entry.about.get("flat_eog"))}

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for entry in self.entries.values() for note in entry.about["notes"]))

    def signals(self) -> Stack:
        return Stack([entry.array("signals") for entry in self.entries.values()])

    def widened(self) -> Stack:
        """The trials as preprocessing takes them: with their margins, if they have any."""
        return Stack([widened_signals(entry) for entry in self.entries.values()])

    def like(self, info: SignalInfo, cache: Cache) -> Self:
        """With its channels in the order of `info`."""
        return replace(self, entries={s: _in_order(s, e, info, cache) for s, e in self.entries.items()})

    def only(self, subjects: Sequence[str]) -> Self:
        if len(subjects) == len(self.entries):
            return self
        return replace(self, entries={s: entry for s, entry in self.entries.items() if s in subjects})


def widened_signals(entry: Entry) -> np.ndarray:
    return entry.array("widened" if "margins" in entry.about else "signals")


def data_settings(source: Source) -> dict[str, Any]:
    """The settings that shape the trials, without those that say where they lie or whose they are."""
    apart = (*source.placement, "filter_margins", "keep_bad", *([] if source.eog else ["eog"]))
    values = {f.name: getattr(source, f.name) for f in fields(source) if f.name not in apart}
    return {name: value for name, value in values.items() if value is not None}


def chosen_subjects(source: Source) -> list[str]:
    if source.subjects is None:
        return natural_order(source.default_subjects())
    known = source.all_subjects()
    asked = [str(int(s)) if str(s).isdecimal() and str(s) not in known else str(s) for s in source.subjects]
    if unknown := [subject for subject in asked if subject not in known]:
        numbered = len(known) > 2 and known == [str(n + 1) for n in range(len(known))]
        choices = f"1 to {len(known)}" if numbered else ", ".join(known)
        raise UserError(
            f"{source.name} has no subject {', '.join(unknown)}. Choose dataset.subjects from {choices}."
        )
    if not asked:
        raise UserError("dataset.subjects is empty. Name some, or set it to null for all.")
    return natural_order(set(asked))


def is_prepared(source: Source, subject: str, cache: Cache) -> bool:
    return cache.find("trials", _key(source, subject)) is not None


def load_cohort(source: Source, cache: Cache, say: Callable[[str], None] = lambda text: None) -> Cohort:
    subjects = chosen_subjects(source)
    found = {s: cache.find("trials", _key(source, s), partial(_cut, source, s)) for s in subjects}
    entries = {subject: entry for subject, entry in found.items() if entry}
    if pending := [subject for subject in subjects if subject not in entries]:
        if absent := [s for s in pending if not all(path.exists() for path in source.files(s))]:
            source.fetch(absent)
        say(
            f"Cutting the trials of {source.name}: {len(pending)} of {len(subjects)} subjects are not cached."
        )
        for done, subject in enumerate(pending, start=1):
            entries[subject] = cache.get("trials", _key(source, subject), partial(_cut, source, subject))
            if done == 1:
                size = sum(path.stat().st_size for path in entries[subject].folder.iterdir())
                cache.require_room(size * (len(pending) - 1))
    first = subjects[0]
    agreed = {s: _like_first(s, entries[s], first, entries[first], cache) for s in subjects}
    return Cohort(agreed, source.simulated())


def _key(source: Source, subject: str) -> str:
    read = [*source.files(subject), *outside_files(type(source), data_settings(source))]
    files = [(path, file_state(path)) for path in read]
    target = f"{type(source).__module__}.{type(source).__name__}"
    settings = repr(data_settings(source))  # the order of a mapping's keys can be the order of the classes
    if any(source.filter_margins):
        settings += repr(source.filter_margins)
    settings += "keep_bad" * getattr(source, "keep_bad", False)
    return key_of(_REVISION, target, outside_code(target), source.revision(), settings, subject, files)


def _cut(source: Source, subject: str) -> Content:
    trials = source.load(subject)
    if source.why_unordered():
        trials = replace(trials, order="unordered")
    if source.sessions is not None:
        present = np.unique(trials.table.session).tolist()
        if absent := sorted(set(source.sessions) - set(present)):
            raise UserError(
                f"Subject {subject} has no session {absent[0]}. Choose dataset.sessions from {present}."
            )
        trials = trials.take(np.flatnonzero(np.isin(trials.table.session, source.sessions)))
    if source.max_trials is not None:
        if source.max_trials < 1:
            raise UserError(f"dataset.max_trials={source.max_trials} is not valid: it should be at least 1.")
        trials = trials.take(np.arange(min(source.max_trials, len(trials))))
    if not len(trials):
        raise UserError(f"Subject {subject} of {source.name} has no trials with these settings.")
    if not np.isfinite(trials.signals).all():
        raise UserError(f"Subject {subject} of {source.name} has samples that are NaN or infinite.")
    if any(source.filter_margins) and trials.widened is None:
        raise UserError(
            f"{source.name} gives cut trials, without the signal around them that preprocess.margin needs. "
            "Set preprocess.margin=0."
        )
    if trials.widened and (count := trials.widened.mirrored.sum()):
        trials = replace(trials, notes=(*trials.notes, f"Subject {subject}: {count} trial(s) {MIRRORED}."))
    return content_of(replace(trials, notes=(*trials.notes, *_eog_notes(trials, subject))))


def _moving_eog(trials: Trials) -> np.ndarray:
    """(trials, EOG channels): where the signal is not flat."""
    return np.ptp(trials.signals[:, len(trials.channels) - len(trials.eog) :], axis=-1) > 0


def _eog_notes(trials: Trials, subject: str) -> list[str]:
    flat_in = dict(zip(trials.eog, (~_moving_eog(trials)).sum(axis=0).tolist(), strict=True))
    return [
        f"Subject {subject}: {', '.join(name for name in flat_in if flat_in[name] == count)} flat or empty "
        f"in {count} of {len(trials)} trials."
        for count in sorted(set(flat_in.values()) - {0})
    ]


def content_of(trials: Trials) -> Content:
    signals = np.ascontiguousarray(trials.signals, dtype=np.float32)
    n_eeg = len(trials.channels) - len(trials.eog)
    eeg, places = signals[:, :n_eeg], trials.positions
    positions = None if places is None else tuple(map(tuple, places[:n_eeg].round(6).tolist()))
    info = SignalInfo(
        tuple(trials.channels),
        tuple(trials.classes),
        float(trials.sfreq),
        float(trials.tmin),
        signals.shape[-1],
        positions,
        trials.recorded_sfreq and float(trials.recorded_sfreq),
        tuple(trials.eog),
    )
    table = np.stack([column for name, column in trials.table.columns().items() if name != "subject"])
    about = {
        "info": info.to_json(),
        "notes": list(trials.notes),
        "order": trials.order,
        "has_files": trials.files is not None,
        "fingerprint": key_of(eeg, table, info.without_eog().to_json()),
    }
    arrays = {"signals": signals, "table": table}
    if trials.bad:
        about["bad"] = list(trials.bad)
    if trials.files is not None:
        arrays["files"] = trials.files
    if wide := trials.widened:
        arrays |= {
            "widened": np.ascontiguousarray(wide.signals),
            "spans": wide.spans,
            "mirrored": wide.mirrored,
        }
        about["margins"] = key_of(arrays["widened"][:, :n_eeg])
    if trials.eog:
        about["eog"] = key_of(arrays.get("widened", signals)[:, n_eeg:], signals[:, n_eeg:], trials.eog)
        sessions = trials.table.session
        about["flat_eog"] = np.setdiff1d(sessions, sessions[_moving_eog(trials).any(axis=1)]).tolist()
    return arrays, about


def table_of(subject: str, entry: Entry) -> TrialTable:
    columns = np.array(entry.array("table"))
    if (group := entry.about.get("ties", {}).get("group")) is not None:
        columns[-1] = group
    return TrialTable(np.full(columns.shape[1], subject), *columns)


def files_of(entry: Entry) -> np.ndarray | None:
    return entry.array("files") if entry.about["has_files"] else None


def _like_first(subject: str, entry: Entry, first: str, first_entry: Entry, cache: Cache) -> Entry:
    """The subject's entry with the first subject's channel order, if the two agree otherwise."""
    info, wanted = (SignalInfo.from_json(e.about["info"]) for e in (entry, first_entry))
    eog = (", ".join(sorted(map(channel_key, each.eog))) or "none" for each in (info, wanted))
    for what, setting, mine, theirs in (
        ("rate", "dataset.sfreq", info.sfreq, wanted.sfreq),
        ("classes", "dataset.classes", info.classes, wanted.classes),
        ("start time", "dataset.tmin", info.tmin, wanted.tmin),
        ("samples per trial", "dataset.tmax", info.n_samples, wanted.n_samples),
        ("number of channels", "dataset.channels", len(info.eeg), len(wanted.eeg)),
        ("EOG channels", "dataset.eog and preprocess.regress_eog to false", *eog),
    ):
        if mine != theirs:
            raise UserError(
                f"Subjects {first} and {subject} differ in {what}: {theirs} and {mine}. "
                f"Set {setting}, or leave one out with dataset.subjects."
            )
    return _in_order(subject, entry, wanted, cache)


def _in_order(subject: str, entry: Entry, wanted: SignalInfo, cache: Cache) -> Entry:
    info = SignalInfo.from_json(entry.about["info"])
    if info.channels == wanted.channels:
        return entry
    order = find_channels(wanted.channels, info.channels, f"Subject {subject}")

    def reordered() -> Content:
        positions = None if info.positions is None else np.array(info.positions)[order[: len(info.eeg)]]
        signals, notes = entry.array("signals")[:, order], tuple(entry.about["notes"])
        described = (info.sfreq, wanted.channels, info.classes, info.tmin, positions, info.recorded_sfreq)
        wide = None
        if "margins" in entry.about:
            wide = Widened(*map(entry.array, ("widened", "spans", "mirrored"))).pick(order)
        origin = (entry.about["order"], files_of(entry), tuple(entry.about.get("bad", ())))
        return content_of(
            Trials(signals, table_of(subject, entry), *described, notes, wide, wanted.eog, *origin)
        )

    return cache.get("trials", key_of(entry.folder.name, wanted.channels), reordered)

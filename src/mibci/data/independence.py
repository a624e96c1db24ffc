"""Which trials belong together: those that share signal, and those recorded as a block of one class.

A decoder recognises either whatever the labels mean, so every split keeps such a group on one side.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from hashlib import blake2b
from itertools import combinations
from math import exp

import numpy as np

from mibci.data.cache import Cache, Content, Entry
from mibci.data.cohort import Cohort, files_of, table_of
from mibci.data.shared_signal import SURE, Pairs, Phases, components, phases_of, shared_signal
from mibci.data.trials import Order, TrialTable
from mibci.errors import UserError
from mibci.hashing import key_of
from mibci.metrics import log_choices

_REVISION = 3
# Stretches of one class are blocks if luck hardly explains them, or if they are unlikely and long too.
_NO_LUCK, _UNLIKELY, _LONG = 1e-6, 0.025, 2.4
_FEW_GROUPS = 20
_MIXED = -1  # in place of the label of overlapping trials of several classes, as in a sequence of ERPs

LEAKY = "protocol.leaky=true splits them anyway, and marks every result."


class TooFew(UserError):
    """A split lacks trials, perhaps because many of them count as one."""

    def __init__(self, message: str, subject: str | None = None) -> None:
        super().__init__(message)
        self.subject = subject


@dataclass(frozen=True)
class Ties:
    """What holds one subject's trials together, beyond the groups that their source gave."""

    group: list[int] | None = None  # the table's new column
    cue: list[int] | None = None  # that column without the blocks, if there are any
    n_groups: int = 0
    shared: bool = False  # some trials share signal
    in_blocks: bool = False
    few: bool = False  # so few groups that chance cannot be left to mix the classes of a test side
    sorted_sessions: tuple[int, ...] = ()  # their trials seem to be sorted by class
    twice: tuple[str, str] | None = None  # two recordings that hold the same trials

    def applied(self, table: TrialTable) -> TrialTable:
        return table if self.group is None else replace(table, group=np.array(self.group))

    def account(self, count: int) -> str:
        why = ["come in blocks of one class"] * self.in_blocks
        why += ["share signal, as overlapping windows and copies do"] * (self.shared or not why)
        return f"{count} trials count as {self.n_groups}, since they {' and '.join(why)}"

    def advice(self, if_sorted: str) -> str:
        if not self.in_blocks:
            return "Record more trials, or cut them so that they do not overlap."
        return (
            "A decoder tells blocks apart by drift alone, so each side of a split needs its own blocks of "
            "every class. Record the classes in random order, or in many short blocks that alternate. If "
            f"they were mixed when recorded and only sorted afterwards, {if_sorted}."
        )


@contextmanager
def explained(cohort: Cohort) -> Iterator[None]:
    """A refusal for too few trials goes on to say why there are fewer than it seems."""
    try:
        yield
    except TooFew as error:
        for subject, entry in cohort.entries.items():
            if error.subject in (None, subject) and (ties := ties_of(entry)).few:
                raise UserError(
                    f"{error}\nSubject {subject}'s {ties.account(len(table_of(subject, entry)))}. "
                    f"{ties.advice('set dataset.interleaved=true')} {LEAKY}"
                ) from None
        raise


def ties_in(signals: np.ndarray, sfreq: float, table: TrialTable, order: Order = "given") -> Ties:
    """For one subject's (trials, EEG channels, samples)."""
    return _ties(phases_of(signals, sfreq), sfreq, table, order, _names(table, None))


def trial_digests(signals: np.ndarray) -> list[int]:
    """By which a trial is known again, without keeping anything of it."""
    exact = (np.ascontiguousarray(trial, np.float32) for trial in signals)
    return [int.from_bytes(blake2b(trial.data, digest_size=6).digest()) for trial in exact]


def ties_of(entry: Entry) -> Ties:
    return Ties(**entry.about.get("ties", {}))


def table_of_cues(cohort: Cohort) -> TrialTable:
    """With the windows and copies of a cue as its groups, for a study of the blocks themselves."""
    tables = [(table_of(subject, entry), ties_of(entry).cue) for subject, entry in cohort.entries.items()]
    return TrialTable.join([replace(table, group=np.array(cue)) if cue else table for table, cue in tables])


def with_ties(cohort: Cohort, store: Cache, leaky: bool = False) -> Cohort:
    """The cohort whose table has the groups. A recording that is present twice is refused.

    If `leaky`, each trial is a group instead, and nothing is refused.
    """
    info, entries = cohort.info, {}

    @cache
    def phases(subject: str) -> Phases:
        return phases_of(cohort.entries[subject].array("signals")[:, : len(info.eeg)], info.sfreq)

    def search(subject: str, entry: Entry) -> Content:
        table = table_of(subject, entry)
        return {}, asdict(
            _ties(phases(subject), info.sfreq, table, entry.about["order"], _names(table, entry))
        )

    for subject, entry in cohort.entries.items():
        key = key_of("ties", _REVISION, entry.folder.name, entry.about["fingerprint"])
        ties = Ties(**store.get("derived", key, partial(search, subject, entry)).about)
        about = dict(entry.about)
        if leaky:
            ties = Ties(table_of(subject, entry).trial.tolist(), sorted_sessions=ties.sorted_sessions)
            about["groups"] = "leaky"
        elif ties.twice:
            raise _twice(ties.twice, "Remove one, or narrow dataset.path")
        elif ties.group:
            note = f"Subject {subject}: {ties.account(len(ties.group))}. No split parts those."
            about |= {"groups": key_of(ties.group), "notes": [*about["notes"], note]}
        entries[subject] = replace(entry, about=about | {"ties": vars(ties)})
    if len(entries) > 1 and not leaky:
        key = key_of(
            "copies", _REVISION, [(s, e.folder.name, e.about["fingerprint"]) for s, e in entries.items()]
        )
        if names := store.get("derived", key, partial(_across_subjects, cohort, phases)).about["twice"]:
            raise _twice(names, "Remove one, or leave out its subject")
    return replace(cohort, entries=entries)


def _twice(names: Sequence[str], remedy: str) -> UserError:
    return UserError(
        f"One recording is present twice: {names[0]} and {names[1]} hold the same signal, though perhaps "
        f"filtered or cut otherwise. It would be in both training and test data. {remedy}."
    )


def _names(table: TrialTable, entry: Entry | None) -> np.ndarray:
    """Of each trial's recording."""
    files = files_of(entry) if entry else None
    places = zip(table.run.tolist(), table.session.tolist(), strict=True)
    return (
        np.array([f"run {run} in session {session}" for run, session in places]) if files is None else files
    )


def _across_subjects(cohort: Cohort, phases: Callable[[str], Phases]) -> Content:
    """Recordings of two subjects that share signal, if there are any."""
    parts, table = [phases(subject) for subject in cohort.entries], cohort.table
    subject = np.unique(table.subject, return_inverse=True)[1]
    joined = {view: np.concatenate([part[view] for part in parts]) for view in parts[0]}
    kind = subject * len(cohort.info.classes) + table.label
    pairs = _sure(*shared_signal(joined, cohort.info.sfreq, kind, subject), subject)
    names = np.concatenate([_names(table[table.subject == s], entry) for s, entry in cohort.entries.items()])
    return {}, {
        "twice": [f"{names[rows[0]]} of subject {table.subject[rows[0]]}" for rows in pairs[:2] if len(rows)]
    }


def _sure(pairs: Pairs, evidence: np.ndarray, owner: np.ndarray) -> Pairs:
    """Without any lone and doubtful pair between two sessions or subjects, which could stop a sound run."""
    ours, theirs = owner[pairs.first], owner[pairs.second]
    both = np.unique(ours * (owner.max() + 1) + theirs, return_inverse=True)[1]
    return pairs.only((ours == theirs) | (np.bincount(both, evidence)[both] > SURE))


def _ties(phases: Phases, sfreq: float, table: TrialTable, order: Order, names: np.ndarray) -> Ties:
    count, given = len(table), table.groups()
    pairs = _sure(*shared_signal(phases, sfreq, table.label), table.session)
    copies = components(count, pairs[:2])
    signal = components(count, pairs[:2], _chain(given))
    # A block is a stretch of cues, and the windows of one cue are no more than that cue.
    cues = np.unique(signal, return_index=True)[1]
    mixed = np.bincount(signal, table.label != table.label[cues][signal]) > 0
    by_cue = replace(table[cues], label=np.where(mixed, _MIXED, table.label[cues]))
    blocks = np.arange(len(cues)) if order == "scripted" else _blocks(by_cue)
    in_blocks = order != "unordered" and blocks[-1] < len(cues) - 1
    group = blocks[signal] if in_blocks else signal
    n_groups = int(group.max()) + 1
    return Ties(
        group=None if n_groups == given.max() + 1 else (-1 - group).tolist(),
        cue=(-1 - signal).tolist() if in_blocks else None,
        n_groups=n_groups,
        shared=len(cues) < count,
        in_blocks=bool(in_blocks),
        few=bool(in_blocks or (order != "scripted" and n_groups < _FEW_GROUPS and 2 * n_groups <= count)),
        sorted_sessions=tuple(_sorted_sessions(by_cue, blocks, order)),
        twice=_copied_recordings(copies, names),
    )


def _chain(group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row with the first of its group."""
    return np.unique(group, return_index=True)[1][group], np.arange(len(group))


def _copied_recordings(group: np.ndarray, names: np.ndarray) -> tuple[str, str] | None:
    """Two that match trial for trial. Windows that were dealt out to two files do not."""
    members: dict[int, Counter[str]] = {}
    for row in np.flatnonzero(np.bincount(group)[group] > 1).tolist():
        members.setdefault(group[row], Counter())[str(names[row])] += 1
    matches: dict[tuple[str, str], list[bool]] = {}
    for counts in members.values():
        for first, second in combinations(list(counts)[:4], 2):
            matches.setdefault((first, second), []).append(counts[first] == counts[second])
    return next((pair for pair, even in matches.items() if sum(even) > max(1, len(even) / 2)), None)


def _blocks(table: TrialTable) -> np.ndarray:
    """Number the rows so that those of a block share a number. A subject with one class is one block."""
    if len(table) > 2 and not np.ptp(table.label) and table.label[0] != _MIXED:
        return np.zeros(len(table), int)
    repeats = (np.diff(table.label) == 0) & (np.diff(table.session) == 0) & (table.label[1:] != _MIXED)
    blocked = np.full(len(table), _come_in_blocks(table.label))
    for session in np.unique(table.session):
        blocked[table.session == session] |= _come_in_blocks(table.label[table.session == session])
    return np.cumsum(np.r_[0, ~(repeats & blocked[1:])])


def _come_in_blocks(labels: np.ndarray) -> bool:
    """Whether some class has fewer stretches than a random order gives: the exact runs test."""
    n, starts = len(labels), Counter(labels[np.r_[True, np.diff(labels) != 0]].tolist())
    for label, stretches in starts.items():
        m = int(np.sum(labels == label))
        orders = (log_choices(m - 1, k - 1) + log_choices(n - m + 1, k) for k in range(1, stretches + 1))
        chance = max(1, len(starts) - 1) * sum(exp(count - log_choices(n, m)) for count in orders)
        if chance < _NO_LUCK or (chance < _UNLIKELY and m / stretches >= _LONG * n / (n - m + 1)):
            return True
    return False


def _sorted_sessions(table: TrialTable, blocks: np.ndarray, order: Order) -> Iterator[int]:
    """Those with blocks in which no class comes back; or in no run, if cut trials were stacked run by run."""

    def is_sorted(labels: np.ndarray) -> bool:
        return 1 < len(set(labels.tolist())) == 1 + np.count_nonzero(np.diff(labels))

    for session in np.unique(table.session).tolist():
        own = table[rows := table.session == session]
        runs = (own.label[own.run == run] for run in np.unique(own.run))
        by_run = order != "timed" and all(map(is_sorted, runs))
        if len(set(blocks[rows].tolist())) < len(own) and (by_run or is_sorted(own.label)):
            yield session

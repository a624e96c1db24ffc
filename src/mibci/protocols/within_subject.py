"""Protocols that train and test on each subject alone."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated
from zlib import crc32

import numpy as np
from annotated_types import Ge, MinLen

from mibci.data.trials import TrialTable
from mibci.protocols.fold import Design, Fold, Protocol
from mibci.protocols.groups import Groups, last_share
from mibci.settings import Count, Seed, Share

Sides = Iterator[tuple[np.ndarray, np.ndarray]]
Folds = Annotated[int, Ge(2)]
Sessions = Annotated[list[Count], MinLen(1)]


@dataclass(frozen=True, kw_only=True)
class WithinSubject(Protocol):
    def split(self, table: TrialTable, design: Design) -> Iterator[Fold]:
        for subject in table.subjects:
            rows = np.flatnonzero(table.subject == subject)
            for number, (train, test) in enumerate(self.sides(subject, table[rows], design), start=1):
                if not len(train) or not len(test):
                    raise self.too_few(
                        subject, f"has too few independent trials ({len(_all_groups(table[rows]))})."
                    )
                yield Fold(number, rows[train], rows[test])

    @abstractmethod
    def sides(self, subject: str, table: TrialTable, design: Design) -> Sides:
        """Training and test rows of one subject's table."""

    def k_folds(self, subject: str, groups: Groups, k: int, stratify: bool, order: np.ndarray) -> Sides:
        if len(groups) < k:
            raise self.too_few(
                subject, f"has {len(groups)} independent trials for {k} folds. Lower protocol.folds."
            )
        fold_of = np.empty(len(groups), dtype=int)
        strata = [order[groups.label[order] == c] for c in np.unique(groups.label)] if stratify else [order]
        dealt = 0
        for stratum in strata:
            # Dealing on from where the last class stopped keeps the folds equal in size.
            fold_of[stratum] = np.sort((dealt + np.arange(len(stratum))) % k)
            dealt += len(stratum)
        for fold in range(k):
            yield groups.divide(np.flatnonzero(fold_of == fold))


def _all_groups(table: TrialTable) -> Groups:
    return Groups.among(table, np.arange(len(table)))


def _generator(seed: int, subject: str) -> np.random.RandomState:
    # RandomState's stream is frozen, so a split outlives NumPy upgrades.
    return np.random.RandomState([seed, crc32(subject.encode())])


@dataclass(frozen=True, kw_only=True)
class SessionIndependent(WithinSubject):
    """Earlier sessions train and later ones test, by the data set's standard split."""

    train_sessions: Sessions | None = None
    test_sessions: Sessions | None = None

    def sides(self, subject: str, table: TrialTable, design: Design) -> Sides:
        present = np.unique(table.session).tolist()
        if len(present) < 2:
            raise self.refusal(
                f"subject {subject} has one session. Use protocol=kfold, chronological, loso or calibration."
            )
        if absent := sorted({*(self.train_sessions or ()), *(self.test_sessions or ())} - set(present)):
            raise self.refusal(f"subject {subject} has no session {absent[0]}, only {present}.")
        standard = [s for s in design.test_sessions or present[-1:] if s in present]
        test = self.test_sessions or [s for s in standard if s not in (self.train_sessions or ())]
        train = self.train_sessions or [s for s in present if test and s < min(test)]
        if both := sorted(set(train) & set(test)):
            raise self.refusal(f"session {both[0]} is in both protocol.train_sessions and test_sessions.")
        if not train or not test:
            raise self.refusal(
                f"sessions {present} leave one side of the split empty. "
                "Set protocol.train_sessions and protocol.test_sessions."
            )
        yield np.flatnonzero(np.isin(table.session, train)), np.flatnonzero(np.isin(table.session, test))


@dataclass(frozen=True, kw_only=True)
class SessionDependent(WithinSubject):
    """Class-balanced folds in time order, within the first session."""

    folds: Folds = 10

    def sides(self, subject: str, table: TrialTable, design: Design) -> Sides:
        groups = Groups.among(table, np.flatnonzero(table.session == table.session.min()))
        yield from self.k_folds(subject, groups, self.folds, True, np.arange(len(groups)))


@dataclass(frozen=True, kw_only=True)
class Chronological(WithinSubject):
    """The earliest trials train and the rest test."""

    test_fraction: Share = 0.2
    n_train: Count | None = None
    per_class: bool = False

    def sides(self, subject: str, table: TrialTable, design: Design) -> Sides:
        remedy = "Without that order, use protocol=kfold protocol.stratify=true, or protocol=loso."
        self.require_order(design.why_unordered or design.why_sorted, remedy)
        groups = _all_groups(table)
        strata = groups.by_class() if self.per_class else [np.arange(len(groups))]
        if self.n_train is None:
            late = [last_share(stratum, self.test_fraction) for stratum in strata]
        else:
            late = [stratum[self.n_train :] for stratum in strata]
        yield groups.divide(np.concatenate(late))


@dataclass(frozen=True, kw_only=True)
class KFold(WithinSubject):
    """Contiguous folds, unless shuffled."""

    folds: Folds = 5
    stratify: bool = False
    shuffle: bool = False
    seed: Seed = 0

    def sides(self, subject: str, table: TrialTable, design: Design) -> Sides:
        if not (self.stratify or self.shuffle):
            self.require_order(design.why_unordered, "Set protocol.stratify=true.")
        groups = _all_groups(table)
        order = (
            _generator(self.seed, subject).permutation(len(groups))
            if self.shuffle
            else np.arange(len(groups))
        )
        stratify = self.stratify or subject in design.few_groups
        yield from self.k_folds(subject, groups, self.folds, stratify, order)


@dataclass(frozen=True, kw_only=True)
class RandomSplit(WithinSubject):
    """Repeated class-balanced random draws of the test trials."""

    test_fraction: Share = 0.2
    repeats: Count = 5
    seed: Seed = 0

    def sides(self, subject: str, table: TrialTable, design: Design) -> Sides:
        groups, generator = _all_groups(table), _generator(self.seed, subject)
        for _ in range(self.repeats):
            drawn = [last_share(generator.permutation(c), self.test_fraction) for c in groups.by_class()]
            yield groups.divide(np.concatenate(drawn))

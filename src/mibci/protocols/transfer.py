"""Protocols that test each subject in turn, having learnt from the others and from some own trials."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge

from mibci.data.trials import TrialTable
from mibci.protocols.fold import Design, Fold, Protocol
from mibci.protocols.groups import Groups
from mibci.protocols.within_subject import SessionIndependent, Sessions

Parts = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class FromOthers(Protocol):
    across_subjects: ClassVar[bool] = True
    transfers: ClassVar[bool] = True

    def split(self, table: TrialTable, design: Design) -> Iterator[Fold]:
        if len(table.subjects) < 2:
            raise self.refusal("it needs at least 2 subjects and has 1. Add to dataset.subjects.")
        parts = {}
        for subject in table.subjects:
            rows = np.flatnonzero(table.subject == subject)
            parts[subject] = [rows[part] for part in self.parts(subject, table[rows], design)]
        for number, (subject, (_, own, test)) in enumerate(parts.items(), start=1):
            lent = [theirs[0] for other, theirs in parts.items() if other != subject]
            yield Fold(number, np.sort(np.concatenate([*lent, own])), test, own)

    @abstractmethod
    def parts(self, subject: str, table: TrialTable, design: Design) -> Parts:
        """Rows of one subject's table: those that others learn from, those that they do, and the test."""


@dataclass(frozen=True, kw_only=True)
class Transfer(FromOthers):
    """`session_independent`'s split, with all trials of the other subjects to learn from too."""

    train_sessions: Sessions | None = None
    test_sessions: Sessions | None = None

    def parts(self, subject: str, table: TrialTable, design: Design) -> Parts:
        alone = SessionIndependent(
            name=self.name, train_sessions=self.train_sessions, test_sessions=self.test_sessions
        )
        ((own, test),) = alone.sides(subject, table, design)
        return np.arange(len(table)), own, test


@dataclass(frozen=True, kw_only=True)
class SessionLeaveOneOut(Transfer):
    """The other subjects' training sessions train, and the subject's test sessions test."""

    def parts(self, subject: str, table: TrialTable, design: Design) -> Parts:
        _, earlier, test = super().parts(subject, table, design)
        return earlier, earlier[:0], test


@dataclass(frozen=True, kw_only=True)
class Calibration(FromOthers):
    """The other subjects train, with the first trials of the subject's test sessions. The rest test."""

    trials: Annotated[int, Ge(0)] = 20
    test_sessions: Sessions | None = None

    def parts(self, subject: str, table: TrialTable, design: Design) -> Parts:
        if self.trials:
            self.require_order(
                design.why_unordered or design.why_sorted, "Without that order, use protocol=loso."
            )
        present = np.unique(table.session).tolist()
        asked = self.test_sessions or design.test_sessions or present[-1:]
        sessions = [session for session in asked if session in present]
        if not sessions or (self.test_sessions and sessions != asked):
            raise self.refusal(
                f"subject {subject} has no session {min(set(asked) - set(present))}, only {present}. "
                "Set protocol.test_sessions."
            )
        groups = Groups.among(table, np.flatnonzero(np.isin(table.session, sessions)))
        if len(groups) <= self.trials:
            raise self.too_few(
                subject,
                f"has {len(groups)} independent trials in the test sessions, so "
                f"protocol.trials={self.trials} leaves none to test. Lower it.",
            )
        test, own = groups.divide(np.arange(self.trials))
        return np.arange(len(table)), own, test

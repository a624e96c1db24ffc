"""What a protocol takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mibci.data.independence import TooFew
from mibci.data.trials import TrialTable
from mibci.errors import UserError


@dataclass(frozen=True)
class Fold:
    number: int  # from 1; within the subject, if the protocol takes subjects one by one
    train: np.ndarray  # sorted rows of the table; validation trials come out of these
    test: np.ndarray
    # Those rows of `train` that are the test subject's, where the rest is learnt from others. Else None.
    own: np.ndarray | None = None

    @property
    def is_own(self) -> np.ndarray:
        """A mask over `train`."""
        return np.isin(self.train, [] if self.own is None else self.own)

    @property
    def others(self) -> np.ndarray:
        return self.train[~self.is_own]


@dataclass(frozen=True)
class Design:
    """What a data set says about how it may be split."""

    test_sessions: list[int] | None = None
    why_unordered: str | None = None
    why_sorted: str | None = None  # some session has its classes one after the other
    few_groups: frozenset[str] = frozenset()  # subjects whose folds must be balanced by class


@dataclass(frozen=True, kw_only=True)
class Protocol(ABC):
    """Its fields are the keys under `protocol`."""

    name: str
    leaky: bool = False  # split trials that are not independent as if they were
    # Whether a subject's score depends on which other subjects were chosen.
    across_subjects: ClassVar[bool] = False
    # Whether it splits each subject's sessions into trials to lend, to learn from and to test.
    transfers: ClassVar[bool] = False

    @abstractmethod
    def split(self, table: TrialTable, design: Design) -> Iterator[Fold]: ...

    def require_order(self, why_not: str | None, remedy: str) -> None:
        if why_not:
            raise self.refusal(f"{why_not.rstrip('.')}. {remedy}")

    def too_few(self, subject: str, reason: str) -> TooFew:
        return TooFew(str(self.refusal(f"subject {subject} {reason}")), subject)

    def refusal(self, reason: str) -> UserError:
        return UserError(f"protocol={self.name} cannot apply: {reason}")

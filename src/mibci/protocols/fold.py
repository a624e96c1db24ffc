"""What a protocol takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mibci.data.trials import TrialTable
from mibci.errors import UserError


@dataclass(frozen=True)
class Fold:
    number: int  # from 1; within the subject, if the protocol takes subjects one by one
    train: np.ndarray  # sorted rows of the table; validation trials come out of these
    test: np.ndarray


@dataclass(frozen=True)
class Design:
    """What a data set says about how it may be split."""

    test_sessions: list[int] | None = None
    why_unordered: str | None = None


@dataclass(frozen=True, kw_only=True)
class Protocol(ABC):
    """Its fields are the keys under `protocol`."""

    name: str
    # Whether a subject's score depends on which other subjects were chosen.
    across_subjects: ClassVar[bool] = False

    @abstractmethod
    def split(self, table: TrialTable, design: Design) -> Iterator[Fold]: ...

    def refusal(self, reason: str) -> UserError:
        return UserError(f"protocol={self.name} cannot apply: {reason}")

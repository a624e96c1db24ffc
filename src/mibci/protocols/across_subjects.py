"""Protocols whose test subjects are never trained on, and the one with no test side."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from annotated_types import Ge

from mibci.data.trials import TrialTable
from mibci.protocols.fold import Design, Fold, Protocol
from mibci.settings import Count, Seed

Sides = Iterator[tuple[Sequence[str], Sequence[str]]]


@dataclass(frozen=True, kw_only=True)
class AcrossSubjects(Protocol):
    across_subjects: ClassVar[bool] = True

    def split(self, table: TrialTable, design: Design) -> Iterator[Fold]:
        for number, sides in enumerate(self.sides(table.subjects), start=1):
            yield Fold(number, *(np.flatnonzero(np.isin(table.subject, side)) for side in sides))

    @abstractmethod
    def sides(self, subjects: list[str]) -> Sides:
        """Training and test subjects."""

    def require(self, subjects: list[str], least: int, remedy: str = "") -> None:
        if len(subjects) < least:
            raise self.refusal(
                f"it needs at least {least} subjects and has {len(subjects)}. "
                f"Add to dataset.subjects{remedy}."
            )


@dataclass(frozen=True, kw_only=True)
class LeaveOneSubjectOut(AcrossSubjects):
    def sides(self, subjects: list[str]) -> Sides:
        self.require(subjects, 2)
        for subject in subjects:
            yield [other for other in subjects if other != subject], [subject]


@dataclass(frozen=True, kw_only=True)
class SubjectKFold(AcrossSubjects):
    """Consecutive subjects are tested together. Those left over go to the first folds, or all to the last."""

    folds: Annotated[int, Ge(2)] = 10
    remainder: Literal["spread", "last"] = "spread"

    def sides(self, subjects: list[str]) -> Sides:
        self.require(subjects, self.folds, ", or lower protocol.folds")
        even_cuts = len(subjects) // self.folds * np.arange(1, self.folds)
        for test in np.array_split(np.array(subjects), even_cuts if self.remainder == "last" else self.folds):
            yield [subject for subject in subjects if subject not in test], test.tolist()


@dataclass(frozen=True, kw_only=True)
class SubjectSplit(AcrossSubjects):
    """Repeated random draws of training and test subjects."""

    n_train: Count = 20
    n_test: Count = 5
    repeats: Count = 5
    seed: Seed = 0

    def sides(self, subjects: list[str]) -> Sides:
        self.require(subjects, self.n_train + self.n_test, ", or lower protocol.n_train and protocol.n_test")
        generator = np.random.RandomState(self.seed)
        for _ in range(self.repeats):
            drawn = generator.permutation(subjects).tolist()
            yield drawn[self.n_test : self.n_test + self.n_train], drawn[: self.n_test]


@dataclass(frozen=True, kw_only=True)
class AllTrials(Protocol):
    """One decoder from every trial of the chosen subjects, for deployment. It has no score."""

    across_subjects: ClassVar[bool] = True

    def split(self, table: TrialTable, design: Design) -> Iterator[Fold]:
        yield Fold(1, np.arange(len(table)), np.arange(0))

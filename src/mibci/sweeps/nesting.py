"""Which folds may share one choice of settings."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Self, TypeVar
from zlib import crc32

import numpy as np

from mibci.data.trials import TrialTable
from mibci.protocols.fold import Fold

Name = TypeVar("Name", bound=Hashable)


@dataclass(frozen=True)
class Exposure:
    """What some folds learn from, and what they are tested as not knowing: trials, and whole subjects."""

    learnt: np.ndarray  # sorted codes
    withheld: np.ndarray

    @classmethod
    def of(cls, table: TrialTable, fold: Fold) -> Self:
        """The codes hold across tables. Should two coincide, folds are parted that need not be."""
        names, index = np.unique(table.subject, return_inverse=True)
        subject = np.array([crc32(name.encode()) << 30 for name in names], dtype=np.int64)[index]
        trial = subject + (table.session << 20) + table.trial
        strangers = np.setdiff1d(subject[fold.test], subject[fold.train])
        return cls(
            np.union1d(trial[fold.train], subject[fold.train]), np.union1d(trial[fold.test], strangers)
        )

    @classmethod
    def join(cls, parts: Iterable["Exposure"]) -> Self:
        sides = zip(*((part.learnt, part.withheld) for part in parts), strict=True)
        return cls(*(np.unique(np.concatenate(side)) for side in sides))

    def clashes_with(self, other: "Exposure") -> bool:
        return _meet(self.learnt, other.withheld) or _meet(other.learnt, self.withheld)


def _meet(ordered: np.ndarray, codes: np.ndarray) -> bool:
    return bool((np.searchsorted(ordered, codes, "right") > np.searchsorted(ordered, codes)).any())


def compatible_groups(folds: Mapping[Name, Exposure]) -> list[list[Name]]:
    """Each fold joins the first group in which none learns from what another withholds."""
    groups: list[list[Name]] = []
    joint: list[Exposure] = []
    for name, own in folds.items():
        at = next((at for at, theirs in enumerate(joint) if not theirs.clashes_with(own)), None)
        if at is None:
            groups.append([name])
            joint.append(own)
        else:
            groups[at].append(name)
            joint[at] = Exposure.join([joint[at], own])
    return groups

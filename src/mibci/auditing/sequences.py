"""Other label sequences that the same design could have given: the null of a permutation test."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mibci.data.trials import TrialTable


@dataclass(frozen=True)
class Stratum:
    """Trials among which labels may be exchanged, such as a run."""

    rows: np.ndarray
    item: np.ndarray  # of each row, from 0; an item has one label, and moves as a whole
    within: str  # what the rows are, in words
    blocked: bool = False
    round: int = 0  # if not 0, items are exchanged only within consecutive sets of this many
    script: tuple[int, ...] | None = None  # equal for strata of one fixed sequence, which get one draw

    @property
    def first_rows(self) -> np.ndarray:
        """Of each item."""
        return self.rows[np.unique(self.item, return_index=True)[1]]

    @property
    def scheme(self) -> str:
        if self.round == 1:
            return "nothing"
        what = "whole blocks" if self.blocked else "trials"
        where = f"each set of {self.round} in a row" if self.round else self.within
        return f"{what} within {where}" + ", alike wherever the sequence is the same" * (
            self.script is not None
        )


def draw(
    table: TrialTable, strata: Sequence[Stratum], stretches: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """(1 + count, trials) labels, of which the first row is the real one."""
    drawn = np.tile(table.label.astype(np.int16), (1 + count, 1))
    shared: dict[tuple[int, ...], np.ndarray] = {}
    for stratum in strata:
        first = stratum.first_rows
        ranks = rng.random((count, len(first)))
        if stratum.script is not None:
            ranks = shared.setdefault(stratum.script, ranks)
        sets = numbered(np.arange(len(first)) // (stratum.round or len(first)), stretches[first])
        order = np.argsort(sets + ranks, axis=1)
        drawn[1:, stratum.rows] = table.label[first][order][:, stratum.item]
    return drawn


def count_distinct(labellings: np.ndarray) -> int:
    """Renaming the classes changes no accuracy, so labellings that differ only by that count as one."""
    firsts = np.array([(labellings == label).argmax(axis=1) for label in range(labellings.max() + 1)]).T
    return len(
        {first[labels].astype(np.int32).tobytes() for first, labels in zip(firsts, labellings, strict=True)}
    )


def commonest_scheme(strata: Sequence[Stratum]) -> str:
    """What is exchanged, in words."""
    schemes = [scheme for scheme, _ in Counter(stratum.scheme for stratum in strata).most_common()]
    return f"{'mostly ' * (len(schemes) > 1)}{schemes[0]}"


def numbered(*columns: np.ndarray) -> np.ndarray:
    """Number, from 0, the stretches of rows in which none of the columns changes."""
    changes = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return np.cumsum(np.r_[0, changes])


def members(numbers: np.ndarray) -> list[np.ndarray]:
    """The places of each number."""
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def cues_of(table: TrialTable) -> np.ndarray:
    """Number the trials so that the windows of one cue share a number, wherever in their run they stand."""
    run = numbered(table.subject, table.session, table.run)
    return replace(table, session=run, group=table.groups() * (table.label.max() + 1) + table.label).groups()

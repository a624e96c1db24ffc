"""Permutations for a split that took each class in time order on its own.

There the labels decided which trial went to which fold. Other labels would leave those folds lopsided and
score worse, so only such labels are drawn as would have given the same folds.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mibci.auditing.sequences import Stratum, members, numbered
from mibci.data.trials import TrialTable
from mibci.protocols.fold import Fold

_LEVEL_WITHIN = 0.25  # of a block's length, so that a few lost trials do not count


def keeping_folds(
    design: Sequence[Stratum], table: TrialTable, folds: Sequence[Fold]
) -> tuple[list[Stratum], np.ndarray]:
    """The strata to draw from, and a number for each stretch of trials that a label may not leave."""
    tested_in = np.zeros(len(table), int)
    for number, fold in enumerate(folds, 1):
        tested_in[fold.test] = number
    if not _by_class(tested_in, table):
        return list(design), np.zeros(len(table), int)
    strata: list[Stratum] = []
    for stratum in design:
        parted = stratum.blocked and np.ptp(tested_in[stratum.rows])
        strata += _level_parts(stratum, table) if parted else [stratum]
        if stratum.blocked:
            tested_in[stratum.rows] = 0
    return strata, numbered(tested_in)


def _by_class(tested_in: np.ndarray, table: TrialTable) -> bool:
    def contiguous(rows: np.ndarray) -> bool:
        return numbered(tested_in[rows])[-1] < len(np.unique(tested_in[rows]))

    def even(rows: np.ndarray) -> bool:
        counts = np.unique(tested_in[rows][tested_in[rows] > 0], return_counts=True)[1]
        return not len(counts) or int(np.ptp(counts)) <= 1

    subjects = members(numbered(table.subject))
    classes = [rows[own] for rows in subjects for own in members(table.label[rows])]
    return all(map(contiguous, classes)) and (all(map(even, classes)) or not all(map(contiguous, subjects)))


def _level_parts(stratum: Stratum, table: TrialTable) -> Iterator[Stratum]:
    """Between two moments at which the classes are level, exchanging their names changes no rank."""
    labels = np.unique(table.label[stratum.rows], return_inverse=True)[1]
    so_far = np.cumsum(labels[:, None] == np.arange(labels.max() + 1), axis=0)
    ends = np.flatnonzero(np.diff(stratum.item, append=-1))
    level = ends[np.ptp(so_far[ends], axis=1) <= _LEVEL_WITHIN * len(labels) / len(ends)] + 1
    *parts, rest = np.split(np.arange(len(labels)), level)
    for number, part in enumerate(parts):
        item, script = (
            np.unique(labels[part], return_inverse=True)[1],
            stratum.script and (*stratum.script, number),
        )
        if item.max() < labels.max():
            rest = np.r_[part, rest]
        else:
            yield Stratum(stratum.rows[part], item, "each part that keeps the folds", True, script=script)
    if len(rest):
        fixed = np.unique(stratum.item[rest], return_inverse=True)[1]
        yield replace(stratum, rows=stratum.rows[rest], item=fixed, round=1, script=None)

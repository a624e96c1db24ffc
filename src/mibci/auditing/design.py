"""The design that an experiment's labels show, and other label sequences that it could have given.

Those are the null of a permutation test. Whatever the design ties together (runs, blocks, rounds and fixed
sequences) must move together, so that a drift in the signal helps a drawn sequence as much as the real one.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import exp, gcd, lgamma, log

import numpy as np

from mibci.data.trials import TrialTable
from mibci.protocols.fold import Fold

# Standard deviations by which repeats of a label must exceed chance, for trials to count as given in blocks.
_BLOCKS_IN_ONE_RUN, _BLOCKS_OVERALL = 2.5, 3.0
_MOST_BLOCKS_IN_A_ROW = 2.5  # on average; a random order of two classes has 2
_LUCK, _LONGEST_ROUND = 0.001, 48
_BALANCED_SHARE = 0.75  # of the runs, for their balance to count as designed

_LEVEL_WITHIN = 0.25  # of a block's length, so that a few lost trials do not count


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


def by_design(table: TrialTable) -> list[Stratum]:
    """Runs, with their blocks and their rounds. Runs of one class are blocks of their session, and so on."""
    strata = _in_blocks(list(_strata(table, ["subject", "session", "run"], whole=True)), table)
    rounds = _rounds([table.label[stratum.first_rows] for stratum in strata])
    return _scripted([replace(s, round=size) for s, size in zip(strata, rounds, strict=True)], table)


def without_design(table: TrialTable) -> list[Stratum]:
    """For the test of the order itself. Nothing is kept but the balance of each session, or of each run."""
    runs, n_classes = members(numbered(table.subject, table.session, table.run)), table.label.max() + 1
    counts = np.array([np.bincount(table.label[rows], minlength=n_classes) for rows in runs])
    balanced = (np.ptp(counts, axis=1) <= 1) & (counts.sum(axis=1) > 1)
    levels = ["subject", "session", "run"] if np.mean(balanced) > _BALANCED_SHARE else ["subject", "session"]
    return list(_strata(table, levels, whole=False))


def _strata(table: TrialTable, levels: list[str], whole: bool) -> Iterator[Stratum]:
    """The smallest parts that have two classes or more. With `whole`, those of one class move as blocks."""
    left, item, merged = np.arange(len(table)), cues_of(table), False
    for depth in range(len(levels), -1, -1):
        part = numbered(np.zeros(len(table)), *(getattr(table, level) for level in levels[:depth]))
        if not depth:  # a label leaves its subject only if it is all that the subject has
            left = left[~np.isin(table.subject[left], np.delete(table.subject, left))]
        single = []
        for rows in (left[places] for places in members(part[left])):
            if len(np.unique(table.label[rows])) > 1:
                items = np.unique(item[rows], return_inverse=True)[1]
                yield Stratum(rows, items, f"a {levels[depth - 1]}" if depth else "all", merged)
            else:
                single.append(rows)
        if not single:
            return
        left = np.concatenate(single)
        if whole:
            item, merged = part, True


def _repeats(labels: np.ndarray) -> tuple[float, float]:
    """How many more neighbours are equal than in a random order, and the variance of that (the runs test)."""
    n, counts = len(labels), np.bincount(labels).astype(float)
    squares, cubes = np.sum(counts**2), np.sum(counts**3)
    variance = (squares * (squares + n * (n + 1)) - 2 * n * cubes - n**3) / (n**2 * (n - 1))
    return np.sum(labels[1:] == labels[:-1]) - (squares - n) / n, max(variance, 1e-9)


def _in_blocks(strata: list[Stratum], table: TrialTable) -> list[Stratum]:
    """Join the items of each block. Where blocks have one length, two of a class in a row are still two."""
    sequences = [table.label[stratum.first_rows] for stratum in strata]
    excess, variance = np.array([_repeats(labels) for labels in sequences]).T
    overall = excess.sum() > _BLOCKS_OVERALL * np.sqrt(variance.sum())
    blocked = np.flatnonzero(excess > (0 if overall else _BLOCKS_IN_ONE_RUN * np.sqrt(variance)))
    stretches = {index: np.bincount(numbered(sequences[index])).tolist() for index in blocked}
    common, joined = _block_length(list(stretches.values())), list(strata)
    for index, own in stretches.items():
        labels, length = sequences[index], common or _block_length([own])
        block = np.arange(len(labels)) // length if length else numbered(labels)
        joined[index] = replace(strata[index], item=block[strata[index].item], blocked=True)
    return joined


def _block_length(stretches: Sequence[list[int]]) -> int:
    """From the lengths of each run's stretches of one label, whose last may be cut short. 0 if none."""
    whole = [length for own in stretches for length in (own[:-1] if own[-1] < min(own[:-1]) else own)]
    length = gcd(*whole)
    # A divisor far below the stretches' own length is luck, and would cut real blocks apart.
    return length if length > 1 and length * _MOST_BLOCKS_IN_A_ROW >= np.mean(whole) else 0


def _rounds(sequences: Sequence[np.ndarray]) -> list[int]:
    """For each, the least length of consecutive sets that hold every class equally often, or 0.

    A length counts only if more sequences fit it than luck explains. To keep a lucky fit would bias the test.
    """
    held = [(labels[:, None] == np.unique(labels)).astype(int) for labels in sequences]
    found = [0] * len(held)
    for size in range(2, min(_LONGEST_ROUND, max(map(len, held)) - 1) + 1):
        able = [
            i for i, own in enumerate(held) if not found[i] and size % own.shape[1] == 0 and size < len(own)
        ]
        counts = {i: np.add.reduceat(held[i], np.arange(0, len(held[i]), size)) for i in able}
        if fitting := [i for i in able if counts[i].max() <= size // held[i].shape[1]]:
            expected = sum(_chance_of_rounds(held[i].sum(axis=0), size) for i in able)
            # expected^k / k! bounds the chance of k fits or more.
            if len(fitting) * log(max(expected, 1e-300)) - lgamma(len(fitting) + 1) < log(_LUCK):
                found = [size if i in fitting else earlier for i, earlier in enumerate(found)]
    return found


def _chance_of_rounds(counts: np.ndarray, size: int) -> float:
    """That a random order of so many of each class falls into balanced sets of this size."""

    whole, share = counts.sum() // size, np.full(len(counts), size // len(counts))
    rest = counts - whole * share
    if rest.min() < 0 or rest.max() > share[0]:
        return 0.0
    return exp(whole * _log_orders(share) + _log_orders(rest) - _log_orders(counts))


def _scripted(strata: list[Stratum], table: TrialTable) -> list[Stratum]:
    """Mark those that share a sequence more often than luck explains: what all runs do in time follows it."""
    sequences = [(stratum.round, *table.label[stratum.first_rows].tolist()) for stratum in strata]
    scripts = {}
    for number, (sequence, copies) in enumerate(Counter(sequences).items()):
        size, labels = sequence[0] or len(sequence), np.array(sequence[1:])
        orders = sum(_log_orders(np.bincount(labels[at : at + size])) for at in range(0, len(labels), size))
        choices = _log_orders(np.array([copies, len(strata) - copies]))
        if choices - (copies - 1) * orders < log(_LUCK):
            scripts[sequence] = (number,)
    return [replace(s, script=scripts.get(sequence)) for s, sequence in zip(strata, sequences, strict=True)]


def _log_orders(counts: np.ndarray) -> float:
    """Of the number of sequences with so many of each kind."""
    return lgamma(counts.sum() + 1) - sum(lgamma(count + 1) for count in counts)


def keeping_folds(
    design: Sequence[Stratum], table: TrialTable, folds: Sequence[Fold]
) -> tuple[list[Stratum], np.ndarray]:
    """The strata to draw from, and a number for each stretch of trials that a label may not leave.

    Where a split took each class in time order on its own, the labels decided which trial went to which fold.
    Other labels would leave those folds lopsided and score worse, so only such are drawn as would have given
    the same folds.
    """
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

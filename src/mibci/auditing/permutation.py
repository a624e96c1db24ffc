"""A decoder's accuracy on an experiment's folds, with its interval and its permutation test."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mibci.auditing.decoders import Decoder
from mibci.auditing.sequences import Stratum
from mibci.data.trials import TrialTable, natural_order
from mibci.protocols.fold import Fold
from mibci.results.statistics import CONFIDENCE

PERMUTATIONS = 999
_TIE = 1e-9


@dataclass(frozen=True)
class Score:
    accuracy: float
    low: float
    high: float
    chance: float  # the mean accuracy under permuted labels
    p: float
    n_test: int


@dataclass(frozen=True)
class Tested:
    overall: Score
    subjects: dict[str, Score]
    corrected: dict[str, float]  # each subject's p, allowing for the number of subjects


def permutation_test(
    decoder: Decoder,
    table: TrialTable,
    folds: Sequence[Fold],
    labellings: np.ndarray,
    strata: Sequence[Stratum],
) -> Tested:
    """`labellings` are the real labels and then those drawn from `strata`. Each is fitted and scored anew.

    As for any model, a subject's accuracy is the mean over its folds, and the whole the mean over subjects.
    """
    by_fold: dict[str, list[np.ndarray]] = {}
    for fold in folds:
        right, whose = decoder(fold, labellings) == labellings[:, fold.test], table.subject[fold.test]
        for subject in np.unique(whose).tolist():
            by_fold.setdefault(subject, []).append(right[:, whose == subject].mean(axis=1))
    subjects = natural_order(by_fold)
    accuracies = np.array([np.mean(by_fold[subject], axis=0) for subject in subjects])

    item, tested = np.arange(len(table)), np.unique(np.concatenate([fold.test for fold in folds]))
    for stratum in strata:
        item[stratum.rows] = stratum.first_rows[stratum.item]
    scores = {
        subject: _score(row, item[tested[table.subject[tested] == subject]])
        for subject, row in zip(subjects, accuracies, strict=True)
    }
    # Westfall and Young's correction: a subject is held against the best subject of each labelling.
    centred = accuracies - accuracies.mean(axis=1, keepdims=True)
    standard = centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-6)
    corrected = (standard.max(axis=0) >= standard[:, :1] - _TIE).mean(axis=1)
    overall = _score(accuracies.mean(axis=0), item[tested], accuracies[:, 0])
    return Tested(overall, scores, dict(zip(subjects, corrected.tolist(), strict=True)))


def interval(accuracy: float, n: float, subjects: Sequence[float] | np.ndarray = ()) -> tuple[float, float]:
    """Wilson's for n independent answers, widened to Student's over the subjects' accuracies."""
    from scipy.special import ndtri, stdtrit

    level = (1 + CONFIDENCE) / 2
    share = ndtri(level) ** 2 / n
    reach = np.sqrt(share * accuracy * (1 - accuracy) + share**2 / 4)
    low, high = ((accuracy + share / 2 + side * reach) / (1 + share) for side in (-1, 1))
    if (count := len(subjects)) > 1:
        reach = stdtrit(count - 1, level) * np.std(subjects, ddof=1) / np.sqrt(count)
        low, high = min(low, accuracy - reach), max(high, accuracy + reach)
    return float(np.clip(low, 0, accuracy)), float(np.clip(high, accuracy, 1))


def _score(accuracies: np.ndarray, items: np.ndarray, subjects: Sequence[float] | np.ndarray = ()) -> Score:
    """`items` has an entry per test trial, equal for those that moved together."""
    real, chance = float(accuracies[0]), float(accuracies[1:].mean())
    # Folds share training trials, so answers vary more than independent ones. The permutations show how much.
    worth = max(1.0, (chance * (1 - chance) + _TIE) / (accuracies[1:].var() + _TIE**2))
    low, high = interval(real, min(len(np.unique(items)), worth), subjects)
    return Score(real, low, high, chance, float(np.mean(accuracies >= real - _TIE)), len(items))

"""The permutation test of a probe on an experiment's folds, and the two decoders that it can test.

Each decoder is fitted on many labellings at once, and neither has anything to tune. Neither uses how common a
class is. A fold that is balanced under the real labels is not under permuted ones, where that would cost
accuracy and make the real labels look good.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mibci.auditing.design import Stratum, cues_of, members, numbered
from mibci.data.trials import TrialTable, natural_order
from mibci.plain_text import Row
from mibci.protocols.fold import Fold
from mibci.results.statistics import CONFIDENCE

PERMUTATIONS = 999
ALPHA = 0.05
_TIE = 1e-9

# From a fold and (labellings, all trials) labels to (labellings, test trials) answers.
Decoder = Callable[[Fold, np.ndarray], np.ndarray]

# Per feature. It is the best penalty if the features together explain a fifth of the labels' variance.
_PENALTY = 4.0
_CLIPPED_AT = 4.0  # mean absolute deviations, so that one artefact does not make the fit
_CHUNK_VALUES = 16_000_000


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


def fires(row: Row) -> bool:
    """Whether a probe's row is significant."""
    return row.get("p_holm") is not None and row["p_holm"] < ALPHA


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


def scaled(features: np.ndarray, table: TrialTable) -> np.ndarray:
    """Each feature centred and scaled within its session. A session of one class would lose its class so."""
    session, subject = numbered(table.subject, table.session), numbered(table.subject)
    mixed = (part for part in (session, subject) if all(np.ptp(table.label[rows]) for rows in members(part)))
    result = np.empty(features.shape, np.float32)
    for rows in members(next(mixed, np.zeros(len(table), int))):
        centred = features[rows] - np.median(features[rows], axis=0)
        spread = np.abs(centred).mean(axis=0)
        clipped = np.clip(centred / np.where(spread > 0, spread, 1), -_CLIPPED_AT, _CLIPPED_AT)
        result[rows] = clipped - clipped.mean(axis=0)
    return result / np.maximum(result.std(axis=0), 1e-6)


def ridge(features: np.ndarray, n_classes: int) -> Decoder:
    """Ridge regression on the classes' indicators. It is linear in them, so labellings share one solution."""

    def decode(fold: Fold, labellings: np.ndarray) -> np.ndarray:
        mean = features[fold.train].mean(axis=0)
        train, test = features[fold.train] - mean, features[fold.test] - mean
        n, width = train.shape
        if n < width:
            gram = train @ train.T + _PENALTY * width * np.eye(n)
            factors = [np.linalg.solve(gram, train @ test.T).T.astype(np.float32)]
        else:
            gram = train.T @ train + _PENALTY * width * np.eye(width)
            factors = [np.linalg.solve(gram, test.T).T.astype(np.float32), train.T]
            if len(test) < width:
                factors = [factors[0] @ factors[1]]

        def answers(labels: np.ndarray) -> np.ndarray:
            indicators = [(labels[:, fold.train] == k).T.astype(np.float32) for k in range(1, n_classes)]
            scores = np.array([np.linalg.multi_dot([*factors, column]) for column in indicators])
            # The features are centred, so the classes' scores sum to zero.
            return np.concatenate([-scores.sum(axis=0, keepdims=True), scores]).argmax(axis=0).T

        return np.concatenate([answers(labels) for labels in _chunks(labellings, n_classes)])

    return decode


def counting(table: TrialTable, n_classes: int) -> Decoder:
    """Naive Bayes on a trial's place, its run and the two labels before it in that run. It sees no signal."""
    run, cue = numbered(table.subject, table.session, table.run), cues_of(table)
    first_row = np.unique(cue, return_index=True)[1]

    def place_in(part: np.ndarray) -> np.ndarray:
        return cue - cue[np.unique(part, return_index=True)[1]][part]

    place = place_in(run)
    fixed = [run, table.run, place_in(numbered(table.subject, table.session))]

    def earlier(labels: np.ndarray, steps: int) -> np.ndarray:
        return np.where(place >= steps, labels[:, first_row[np.maximum(cue - steps, 0)]], n_classes)

    def answers(fold: Fold, labels: np.ndarray) -> np.ndarray:
        last, trained = earlier(labels, 1).astype(np.int32) * (n_classes + 1), labels[:, fold.train]
        which, evidence = np.arange(len(labels))[:, None], 0.0
        for context in (last + place % n_classes, last + earlier(labels, 2), *(c[None] for c in fixed)):
            shape = (len(labels), int(context.max()) + 1, n_classes)
            cells = (which * shape[1] + context[:, fold.train]) * n_classes + trained
            counts = np.bincount(cells.ravel(), minlength=np.prod(shape)).reshape(shape)
            prior = (counts.sum(axis=1, keepdims=True) + 1e-9) / len(fold.train)
            seen = counts[which, context[:, fold.test]]
            evidence = evidence + np.log1p(seen / (n_classes * prior))
        return np.argmax(evidence, axis=-1)

    def decode(fold: Fold, labellings: np.ndarray) -> np.ndarray:
        return np.concatenate([answers(fold, labels) for labels in _chunks(labellings, 4 * n_classes)])

    return decode


def _chunks(labellings: np.ndarray, copies: int) -> Iterator[np.ndarray]:
    size = max(1, _CHUNK_VALUES // (labellings.shape[1] * copies))
    return (labellings[start : start + size] for start in range(0, len(labellings), size))

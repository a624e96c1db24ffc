"""Scores of a confusion matrix whose rows are the true classes."""

import math
from collections.abc import Sequence

Confusion = Sequence[Sequence[int]]


def _margins(confusion: Confusion) -> tuple[list[int], list[int], list[int]]:
    """Hits, true counts and predicted counts per class."""
    hits = [row[index] for index, row in enumerate(confusion)]
    return hits, [sum(row) for row in confusion], [sum(column) for column in zip(*confusion, strict=True)]


def accuracy(confusion: Confusion) -> float:
    hits, true, _ = _margins(confusion)
    return sum(hits) / sum(true)


def macro_f1(confusion: Confusion) -> float:
    """The mean over the classes that occur or are predicted, as in scikit-learn."""
    scores = [2 * h / (t + p) for h, t, p in zip(*_margins(confusion), strict=True) if t + p]
    return sum(scores) / len(scores)


def positive_f1(confusion: Confusion) -> float | None:
    """Of the second of two classes. None with more classes, or if it neither occurs nor is predicted."""
    if len(confusion) != 2:
        return None
    (_, false_alarms), (misses, hits) = confusion
    return 2 * hits / (2 * hits + false_alarms + misses) if hits + false_alarms + misses else None


def kappa(confusion: Confusion) -> float | None:
    """Cohen's kappa. None where it is undefined: one class occurs, and it alone is predicted."""
    hits, true, predicted = _margins(confusion)
    total, by_chance = sum(true), sum(t * p for t, p in zip(true, predicted, strict=True))
    return None if by_chance == total**2 else (total * sum(hits) - by_chance) / (total**2 - by_chance)


def majority_accuracy(confusion: Confusion, train_counts: Sequence[int]) -> float:
    """Of always answering the commonest training class; of the best of them, if several tie."""
    true = _margins(confusion)[1]
    return max(t for t, count in zip(true, train_counts, strict=True) if count == max(train_counts)) / sum(
        true
    )


def log_choices(n: int, k: int) -> float:
    """Of the number of ways to choose `k` among `n`."""
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def chance_bound(n_trials: int, n_classes: int, alpha: float = 0.05) -> float:
    """The accuracy that guessing exceeds with probability at most `alpha`. SciPy is too slow to import."""
    chance, below = 1 / n_classes, 0.0
    for hits in range(n_trials + 1):
        ways = log_choices(n_trials, hits)
        below += math.exp(ways + hits * math.log(chance) + (n_trials - hits) * math.log1p(-chance))
        if below >= 1 - alpha:
            return hits / n_trials
    return 1.0

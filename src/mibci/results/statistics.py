"""Two-sided paired tests by subject.

Statistic and p are those of `scipy.stats.wilcoxon` and `ttest_rel` with their default arguments, on
unrounded scores. Wilcoxon's test takes differences that are equal, or zero, but for floating-point error as
exactly so. Where SciPy's answer would be NaN or an artefact of rounding, a note says why.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np

from mibci.data.trials import natural_order

TestName = Literal["wilcoxon", "paired_t"]
BySubject = Mapping[str, float | None]  # after averaging folds and seeds
Key = TypeVar("Key", bound=Hashable)

TESTS: dict[TestName, str] = {"wilcoxon": "Wilcoxon signed-rank", "paired_t": "paired t"}
EFFECTS: dict[TestName, str] = {"wilcoxon": "rank-biserial r", "paired_t": "Cohen's dz"}
ESTIMATES: dict[TestName, str] = {"wilcoxon": "Hodges-Lehmann estimate", "paired_t": "mean"}
CONFIDENCE = 0.95
STARS = (0.05, 0.01, 0.001)
_NOISE = 1e-12  # of the largest score: far above rounding error, far below one trial's worth
_MOST_PERMUTED = 13  # with ties among more subjects than this, SciPy uses the normal approximation


@dataclass(frozen=True)
class PairedTest:
    """Differences are model minus reference. What cannot be computed is None, and `notes` says why."""

    test: TestName
    n: int = 0  # subjects that both sides have
    statistic: float | None = None
    p: float | None = None
    p_holm: float | None = None
    difference: float | None = None  # see ESTIMATES
    interval: tuple[float, float] | None = None  # of `difference`, at CONFIDENCE, uncorrected
    effect_size: float | None = None  # see EFFECTS
    least_p: float = 0.0  # that an exact test of this many differences could give
    notes: tuple[str, ...] = ()

    def noting(self, *notes: str) -> "PairedTest":
        return replace(self, notes=(*self.notes, *notes))


def paired_test(scores: BySubject, reference: BySubject, test: TestName, alpha: float = 0.05) -> PairedTest:
    """One comparison, over the subjects that both sides have."""
    return compare_pairs({"": (scores, reference)}, test, alpha)[""]


def compare_pairs(
    pairs: Mapping[Key, tuple[BySubject, BySubject]], test: TestName, alpha: float = 0.05
) -> dict[Key, PairedTest]:
    """Each model against its reference. Together they are the family of Holm's correction."""
    results = {name: _uncorrected(scores, reference, test) for name, (scores, reference) in pairs.items()}
    family = sum(result.p is not None for result in results.values())
    corrected = holm([result.p for result in results.values()])
    return {
        name: replace(result, p_holm=p_holm).noting(*_out_of_reach(result, family, alpha))
        for (name, result), p_holm in zip(results.items(), corrected, strict=True)
    }


def holm(p_values: Sequence[float | None]) -> list[float | None]:
    """Holm's step-down correction: the k-th smallest of m becomes max over j <= k of (m - j + 1) p_j."""
    known = sorted((p, index) for index, p in enumerate(p_values) if p is not None)
    corrected: list[float | None] = [None] * len(p_values)
    highest = 0.0
    for rank, (p, index) in enumerate(known):
        corrected[index] = highest = min(1.0, max(highest, (len(known) - rank) * p))
    return corrected


def stars(p: float | None, thresholds: Iterable[float] = STARS) -> int:
    """How many of the thresholds p is below."""
    return 0 if p is None else sum(p < threshold for threshold in thresholds)


def format_p(p: float | None) -> str:
    return "-" if p is None else "<0.0001" if p < 0.0001 else f"{p:.4f}"


def differently_split(ours: Mapping[str, object], theirs: Mapping[str, object]) -> list[str]:
    """From each side's splits by subject: those that both have, but not on the same trials.

    They must not be paired. Seeds may differ. A fold that one side lacks is a difference.
    """
    return natural_order(subject for subject in ours.keys() & theirs if ours[subject] != theirs[subject])


def _uncorrected(scores: BySubject, reference: BySubject, test: TestName) -> PairedTest:
    ours, theirs = (
        {subject: value for subject, value in side.items() if value is not None and np.isfinite(value)}
        for side in (scores, reference)
    )
    subjects = natural_order(ours.keys() & theirs)
    result = PairedTest(test, len(subjects))
    if not subjects:
        return result.noting("No test: the two sides have no subject in common.")
    if unpaired := natural_order(ours.keys() ^ theirs):
        result = result.noting(f"Left out, for want of a pair: subject {', '.join(unpaired)}.")
    x, y = (np.array([side[subject] for subject in subjects], float) for side in (ours, theirs))
    noise = _NOISE * np.abs([x, y]).max()
    if len(subjects) == 1:
        return replace(result, difference=float(x[0] - y[0])).noting(
            "No test: a paired test needs at least two subjects, and there is one."
        )
    if np.abs(x - y).max() <= noise:
        statistic = 0.0 if test == "wilcoxon" else None
        return replace(result, statistic=statistic, p=1.0, difference=0.0, effect_size=0.0).noting(
            "The scores are identical for every subject, so there is nothing to test and p is given as 1."
        )
    return (_wilcoxon if test == "wilcoxon" else _paired_t)(result, x, y, noise)


def _paired_t(result: PairedTest, x: np.ndarray, y: np.ndarray, noise: float) -> PairedTest:
    from scipy import stats

    differences = x - y
    result = replace(result, difference=float(differences.mean()))
    if np.ptp(differences) <= noise:
        return result.noting("No t test: every subject differs by the same amount, so t is undefined.")
    found = stats.ttest_rel(x, y)
    low, high = found.confidence_interval(CONFIDENCE)
    return replace(
        result,
        statistic=float(found.statistic),
        p=float(found.pvalue),
        interval=(float(low), float(high)),
        effect_size=float(differences.mean() / differences.std(ddof=1)),
    )


def _wilcoxon(result: PairedTest, x: np.ndarray, y: np.ndarray, noise: float) -> PairedTest:
    from scipy import stats

    exact = _with_ties_restored(x - y, noise)
    differences = exact[exact != 0]
    ranks = stats.rankdata(np.abs(differences))
    statistic = min(ranks[differences > 0].sum(), ranks[differences < 0].sum())
    if len(x) <= _MOST_PERMUTED:  # with ties, SciPy would try the 2^n signs one by one for the same p
        p = min(1.0, 2 * _null_of_sum((2 * ranks).astype(int))[: int(2 * statistic) + 1].sum())
    else:
        p = stats.wilcoxon(exact).pvalue
    estimate, interval = _hodges_lehmann(exact)
    notes = []
    if len(differences) < len(x):
        notes.append("Wilcoxon's test leaves out the subjects whose scores are equal.")
    if len(np.unique(ranks)) < len(ranks):
        notes.append("Tied differences share their mean rank.")
    if notes and len(x) > _MOST_PERMUTED:
        notes.append("Wilcoxon's p is from the normal approximation.")
    if interval is None:
        notes.append(f"A {CONFIDENCE:.0%} interval from ranks needs at least 6 subjects.")
    return replace(
        result,
        statistic=float(statistic),
        p=float(p),
        difference=estimate,
        interval=interval,
        effect_size=float(np.sign(differences) @ ranks / ranks.sum()),
        least_p=2.0 ** (1 - len(differences)),
    ).noting(*notes)


def _with_ties_restored(differences: np.ndarray, noise: float) -> np.ndarray:
    """0.8 - 0.7 and 0.7 - 0.6 differ as floats. Sizes within `noise` of each other or of 0 become equal."""
    sizes, last = np.abs(differences), 0.0
    for index in np.argsort(sizes):
        sizes[index] = last = last if sizes[index] - last <= noise else sizes[index]
    return np.sign(differences) * sizes


def _hodges_lehmann(differences: np.ndarray) -> tuple[float, tuple[float, float] | None]:
    """The median of the Walsh averages (d_i + d_j) / 2, i <= j, and Tukey's signed-rank interval.

    Ties make the interval conservative.
    """
    n = len(differences)
    walsh = np.sort(np.add.outer(differences, differences)[np.triu_indices(n)] / 2)
    k = int(np.sum(_null_of_sum(range(1, n + 1)).cumsum() <= (1 - CONFIDENCE) / 2))
    return float(np.median(walsh)), (float(walsh[k - 1]), float(walsh[-k])) if k else None


def _null_of_sum(ranks: Iterable[int]) -> np.ndarray:
    """The distribution of the sum of the positive ranks, if each sign is as likely as the other."""
    null = np.ones(1)
    for rank in ranks:
        null = (np.concatenate([null, np.zeros(rank)]) + np.concatenate([np.zeros(rank), null])) / 2
    return null


def _out_of_reach(result: PairedTest, family: int, alpha: float) -> list[str]:
    least, start = result.least_p, "Too few subjects differ: an exact Wilcoxon p cannot fall below"
    if least >= alpha:
        return [f"{start} {least:.4g}, so it cannot reach {alpha:g}."]
    if least * family >= alpha:
        return [f"{start} {least:.4g}, too large to pass Holm's first step, {alpha:g}/{family}."]
    return []

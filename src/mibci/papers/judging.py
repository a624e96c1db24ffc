"""The rule behind every verdict. Scores are by subject, in points: percent, whatever the table shows.

A claim is not reproduced if the measured means contradict it, and reproduced if they bear it out with the
uncertainty over subjects allowed for. Between the two it is inconclusive.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import sqrt
from statistics import correlation, fmean, stdev

from mibci.results.statistics import CONFIDENCE, PairedTest, compare_pairs

MARGIN = 3.0  # points by which a score may fall short and still count as the same
REPRODUCED, ABOVE, INCONCLUSIVE = "reproduced", "above published", "inconclusive"
NOT_REPRODUCED, NO_VERDICT = "not reproduced", "no verdict"
_ROUNDING = 1e-6  # of a score that went through a spreadsheet: far below one trial's worth

Points = Mapping[str, float]


@dataclass(frozen=True)
class Gap:
    """A mean difference over subjects, with Student's interval."""

    mean: float
    low: float
    high: float
    n: int


def gap_of(differences: Sequence[float], centre: float | None = None) -> Gap:
    """Needs two differences. `centre` replaces their mean where the score is not a mean over subjects."""
    from scipy import stats

    n, mean = len(differences), fmean(differences) if centre is None else centre
    half = float(stats.t.ppf((1 + CONFIDENCE) / 2, n - 1)) * stdev(differences) / sqrt(n)
    return Gap(mean, mean - half, mean + half, n)


def paired_gap(ours: Points, theirs: Points) -> Gap:
    return gap_of([ours[subject] - theirs[subject] for subject in ours if subject in theirs])


def correlation_of(ours: Points, theirs: Points) -> float | None:
    """Pearson's, over the subjects that both have. None with fewer than three, or if a side is constant."""
    both = [subject for subject in ours if subject in theirs]
    x, y = ([side[subject] for subject in both] for side in (ours, theirs))
    return correlation(x, y) if len(both) > 2 and len(set(x)) > 1 and len(set(y)) > 1 else None


def judge_value(gap: Gap) -> tuple[str, str]:
    """The verdict on measured minus published, and why."""
    if gap.mean < -MARGIN - _ROUNDING:
        return NOT_REPRODUCED, f"over {MARGIN:g} points below" + "; interval spans 0" * (gap.high >= 0)
    if gap.low < -MARGIN - _ROUNDING:
        side = "above" if gap.mean > 0 else f"within {MARGIN:g} points"
        return INCONCLUSIVE, f"{side}; wide interval"
    if gap.mean > MARGIN + _ROUNDING:
        return ABOVE, f"over {MARGIN:g} points above"
    return REPRODUCED, f"within {MARGIN:g} points" + ", and above" * (gap.mean > 0)


def judge_lead(gap: Gap, test: PairedTest, alpha: float) -> tuple[str, str]:
    """That one row beats another significantly. Both `gap` and `test` are of the first minus the second."""
    if gap.mean <= _ROUNDING:
        return NOT_REPRODUCED, "it is behind" if gap.mean < -_ROUNDING else "they are level"
    if test.p is not None and test.p < alpha and (test.effect_size or 0) > 0:
        return REPRODUCED, f"ahead with p < {alpha:g}"
    return INCONCLUSIVE, f"ahead, but not with p < {alpha:g}"


def judge_order(pairs: Mapping[tuple[str, str], tuple[Points, Points]], strict: bool) -> tuple[str, str]:
    """That in each pair the first is the higher.

    Close neighbours in a long ranking swap by chance, so unless `strict`, a swap contradicts the claim only
    if it exceeds the margin or is significant after Holm's correction.
    """
    gaps = {names: paired_gap(*sides) for names, sides in pairs.items()}
    swapped = {names: gap for names, gap in gaps.items() if gap.mean <= _ROUNDING}
    count = f"{len(gaps) - len(swapped)} of {len(gaps)} pairs in order"
    if not swapped:
        if all(gap.low >= -MARGIN - _ROUNDING for gap in gaps.values()):
            return REPRODUCED, count
        return INCONCLUSIVE, f"{count}; wide intervals"
    tests = compare_pairs(pairs, "paired_t")
    clear = [
        names
        for names, gap in swapped.items()
        if strict or gap.mean < -MARGIN or ((p := tests[names].p_holm) is not None and p < 1 - CONFIDENCE)
    ]
    if not clear:
        return INCONCLUSIVE, f"{count}; no swap is clear"
    higher, lower = min(clear, key=lambda names: swapped[names].mean)
    return NOT_REPRODUCED, f"{count}; {higher} is not ahead of {lower}"

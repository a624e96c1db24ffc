"""When measured scores bear a published claim out. Scores are in points of 100.

No claim fails on a point estimate: it takes an interval that excludes the claim. docs/tables.md has the
rule, and `scripts/benchmark verdicts` how often it fails an exact reproduction.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import sqrt
from statistics import fmean, stdev

from mibci.results.statistics import compare_pairs

MARGIN = 3.0  # points by which a score may fall short and still count as the same
LEAST_SEEDS = 3
ALPHA = 0.05
EQUIVALENCE = 1 - 2 * ALPHA  # either end of this interval is a one-sided test at ALPHA
REPRODUCED, ABOVE, LOWER, INCONCLUSIVE = "reproduced", "above published", "lower", "inconclusive"
NOT_REPRODUCED, NO_VERDICT = "not reproduced", "no verdict"
_ROUNDING = 1e-6  # of a score that went through a spreadsheet: far below one trial's worth

Points = Mapping[str, float]  # by subject
Judgement = tuple[str, str]  # the verdict, and why


@dataclass(frozen=True)
class Gap:
    """A mean difference, with its standard error and that error's degrees of freedom."""

    mean: float
    error: float
    freedom: float

    def interval(self, level: float = 1 - ALPHA) -> tuple[float, float]:
        from scipy.special import stdtrit

        half = float(stdtrit(self.freedom, (1 + level) / 2)) * self.error
        return self.mean - half, self.mean + half


@dataclass(frozen=True)
class Runs:
    """A score's mean and deviation over seeds."""

    mean: float
    sd: float | None
    n: int


@dataclass(frozen=True)
class Lead:
    """A published lead, in points."""

    size: float
    at_least: bool = False  # the paper says "over"


def gap_of(differences: Sequence[float]) -> Gap:
    """Needs two differences."""
    return Gap(fmean(differences), stdev(differences) / sqrt(len(differences)), len(differences) - 1)


def paired_gap(ours: Points, theirs: Points) -> Gap:
    return gap_of([ours[subject] - theirs[subject] for subject in ours if subject in theirs])


def gap_over_seeds(ours: Runs, theirs: Runs) -> Gap:
    """Welch's. A side without a deviation counts as exact."""
    parts = [(side.sd**2 / side.n, side.n - 1) for side in (ours, theirs) if side.sd and side.n > 1]
    variance = sum(part for part, _ in parts)
    freedom = 1 / sum((part / variance) ** 2 / own for part, own in parts) if variance else ours.n - 1
    return Gap(ours.mean - theirs.mean, sqrt(variance), freedom)


def judge_value(gap: Gap) -> Judgement:
    """Measured minus published, by an equivalence test."""
    low, high = gap.interval(EQUIVALENCE)
    if low > MARGIN + _ROUNDING:
        return ABOVE, f"over {MARGIN:g} points above"
    if low >= -MARGIN - _ROUNDING:
        return REPRODUCED, f"not over {MARGIN:g} points below"
    if high < -MARGIN - _ROUNDING:
        return NOT_REPRODUCED, f"over {MARGIN:g} points below"
    if gap.interval()[1] < -_ROUNDING:
        return LOWER, f"below, perhaps by under {MARGIN:g} points"
    return INCONCLUSIVE, "wide interval"


def judge_lead(gap: Gap, published: Lead | None) -> Judgement:
    """That one row is ahead of another. Without a published size, any lead above 0 would do."""
    low, high = gap.interval()
    short = published is not None and high < published.size - _ROUNDING
    if low > _ROUNDING:
        beyond = published is not None and not published.at_least and low > published.size + _ROUNDING
        size = ", by less than published" if short else ", by more than published" if beyond else ""
        return REPRODUCED, f"ahead{size}"
    if high <= _ROUNDING:
        return NOT_REPRODUCED, "it is behind" if gap.mean < -_ROUNDING else "they are level"
    if short:
        return NOT_REPRODUCED, "any lead is below the published one"
    return INCONCLUSIVE, "wide interval"


def judge_order(pairs: Mapping[tuple[str, str], tuple[Points, Points]]) -> Judgement:
    """That in each pair the first is the higher. Close neighbours swap by chance, which is no failure."""
    gaps = {names: paired_gap(*sides) for names, sides in pairs.items()}
    swapped = {names: gap for names, gap in gaps.items() if gap.mean <= _ROUNDING}
    count = f"{len(gaps) - len(swapped)} of {len(gaps)} pairs in order"
    if not swapped:
        if all(gap.interval(EQUIVALENCE)[0] >= -MARGIN - _ROUNDING for gap in gaps.values()):
            return REPRODUCED, count
        return INCONCLUSIVE, f"{count}; wide intervals"
    tests = compare_pairs(pairs, "paired_t")
    clear = [names for names in swapped if (p := tests[names].p_holm) is not None and p < ALPHA]
    if not clear:
        return INCONCLUSIVE, f"{count}; no swap is significant"
    higher, lower = min(clear, key=lambda names: swapped[names].mean)
    return NOT_REPRODUCED, f"{count}; {lower} is ahead of {higher}"

import math
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

from mibci.results.statistics import TESTS, compare_pairs, format_p, holm, paired_test, stars

# PUBLISHED accuracies per subject and p-values: Table III of the DPMS-Net paper. Nothing here was measured.
PUBLISHED_DPMS_NET = [88.86, 74.61, 94.87, 83.58, 78.49, 70.04, 91.71, 83.97, 89.26]
PUBLISHED = {
    "EEGNet": ([79.86, 58.68, 89.93, 64.93, 63.19, 58.68, 64.24, 73.61, 77.08], "0.0002", 3),
    "ATCNet": ([85.07, 67.71, 93.75, 77.54, 77.08, 68.29, 88.15, 86.15, 87.85], "0.0209", 1),
    "Conformer": ([87.59, 61.71, 92.94, 77.63, 58.27, 64.33, 87.36, 84.92, 87.92], "0.0309", 1),
    "HCA-Net": ([83.68, 61.81, 94.44, 78.47, 79.86, 68.75, 89.93, 84.72, 83.68], "0.0525", 0),
}


def by_subject(values):
    return {str(number): value for number, value in enumerate(values, 1)}


def between(x, y, test):
    return paired_test(by_subject(x), by_subject(y), test)


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_scores_give_the_published_p_values_of_dpms_net(name):
    scores, p, n_stars = PUBLISHED[name]
    result = between(scores, PUBLISHED_DPMS_NET, "paired_t")
    assert (format_p(result.p), stars(result.p)) == (p, n_stars)


hits = st.tuples(st.integers(0, 20), st.integers(0, 20))


@settings(max_examples=25)
@given(st.lists(hits, min_size=2, max_size=5) | st.lists(hits, min_size=14, max_size=60))
def test_p_is_scipys_and_nothing_is_nan(pairs):
    x, y = np.array(pairs).T / 32  # exact as floats, so SciPy sees the true ties
    assume(np.ptp(x - y) > 1e-9)
    for test, scipy_test in (("wilcoxon", stats.wilcoxon), ("paired_t", stats.ttest_rel)):
        result, expected = between(x, y, test), scipy_test(x, y)
        assert (result.statistic, result.p, result.p_holm) == (*expected, expected.pvalue)
        assert all(map(math.isfinite, (result.difference, result.effect_size, *(result.interval or ()))))
        assert result.interval is None or result.interval[0] <= result.difference <= result.interval[1]
        assert len(x) > 13 or result.least_p <= result.p


def test_subjects_are_paired_by_name_and_the_unpaired_are_named():
    result = paired_test(
        {"b": 0.9, "a": 0.6, "c": 0.7, "x": 0.1, "n": 0.5},
        {"a": 0.5, "c": 0.4, "y": 1.0, "b": 0.7, "n": None},
        "paired_t",
    )
    assert (result.n, result.difference, result.effect_size) == pytest.approx((3, 0.2, 2.0))
    half = stats.t.ppf(0.975, 2) * 0.1 / math.sqrt(3)
    assert result.interval == pytest.approx((0.2 - half, 0.2 + half))
    assert "subject n, x, y" in result.notes[0]


def test_the_rank_interval_holds_the_shifts_that_wilcoxon_does_not_reject():
    x, zeros = np.random.default_rng(0).normal(0.3, 1, 11), np.zeros(11)
    result = between(x, zeros, "wilcoxon")
    for (edge, inwards), step in product(zip(result.interval, (1, -1), strict=True), (1e-9, -1e-9)):
        assert (stats.wilcoxon(x - edge - inwards * step).pvalue > 0.05) == (step > 0)
    assert between([1, 2, -3, 4], [0] * 4, "wilcoxon").effect_size == pytest.approx((7 - 3) / 10)


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize(
    ("ours", "theirs", "p", "words"),
    [
        ({"1": 0.7}, {"1": 0.6}, None, "at least two subjects"),
        ({"1": 0.7}, {"2": 0.6}, None, "no subject in common"),
        (by_subject([0.5, 0.7] * 10), by_subject([0.5, 0.7] * 10), 1, "identical"),
        (by_subject([0.1 + 0.2] * 9), by_subject([0.3] * 9), 1, "identical"),
    ],
)
def test_what_cannot_be_tested_is_said(test, ours, theirs, p, words):
    result = paired_test(ours, theirs, test)
    assert (result.p, result.p_holm) == (p, p)
    assert words in " ".join(result.notes)


def test_a_constant_difference_has_no_t_whatever_the_rounding():
    result = between([0.8, 0.7, 0.6], [0.7, 0.6, 0.5], "paired_t")
    assert (result.p, result.difference) == (None, pytest.approx(0.1))
    assert "same amount" in result.notes[0]


def signed_ranks(counts):
    """Twice the mean ranks of the nonzero integers, with their signs."""
    sizes = [abs(count) for count in counts if count]
    ranks = {size: 2 * sum(other < size for other in sizes) + sizes.count(size) + 1 for size in sizes}
    return np.array([np.sign(count) * ranks[abs(count)] for count in counts if count])


@pytest.mark.parametrize("seed", range(30))
def test_wilcoxon_on_mean_accuracies_is_the_exact_test_on_counts_of_trials(seed):
    random = np.random.default_rng(seed)
    n_subjects, n_trials = random.integers(4, 9), random.choice([10, 28, 45, 280])
    ours = random.integers(n_trials // 2, n_trials - 1, (n_subjects, 3))  # hits in each of three folds
    theirs = random.permuted(ours, axis=1) + random.integers(-1, 2, ours.shape)
    theirs[0] = ours[0] - 1  # so that some subject differs
    result = between((ours / n_trials).mean(1), (theirs / n_trials).mean(1), "wilcoxon")

    ranks = signed_ranks((ours - theirs).sum(1).tolist())
    sums = np.array(list(product((1, -1), repeat=len(ranks)))) @ ranks
    assert result.p == pytest.approx(np.mean(abs(sums) >= abs(ranks.sum())))
    assert result.statistic == (abs(ranks).sum() - abs(ranks.sum())) / 4
    assert result.effect_size == pytest.approx(ranks.sum() / abs(ranks).sum())
    assert result.least_p == 2 / len(sums)
    notes = " ".join(result.notes)
    assert ("scores are equal" in notes) == (len(ranks) < n_subjects)
    assert ("Tied" in notes) == (len(set(abs(ranks))) < len(ranks))


def test_the_normal_approximation_sees_the_ties_too():
    ours, theirs = np.random.default_rng(0).integers(20, 30, (2, 40))
    expected = stats.wilcoxon(ours, theirs).pvalue
    assert between(ours / 45, theirs / 45, "wilcoxon").p == pytest.approx(expected)
    assert stats.wilcoxon(ours / 45, theirs / 45).pvalue != pytest.approx(expected)


@pytest.mark.parametrize(
    ("n", "family", "words"), [(5, 1, "cannot reach 0.05"), (6, 2, "0.05/2"), (6, 1, "")]
)
def test_too_few_subjects_are_told(n, family, words):
    models = dict.fromkeys(range(family), by_subject(range(1, n + 1)))
    pairs = {name: (scores, by_subject([0] * n)) for name, scores in models.items()}
    notes = " ".join(compare_pairs(pairs, "wilcoxon")[0].notes)
    assert words in notes
    assert ("Too few" in notes) == bool(words)


@given(st.lists(st.floats(0, 1), max_size=8), st.floats(0.001, 0.5))
def test_holm_rejects_what_the_stepwise_rule_rejects(p_values, alpha):
    rejected = 0
    for rank, p in enumerate(sorted(p_values)):
        if p * (len(p_values) - rank) > alpha:
            break
        rejected += 1
    assert sum(p <= alpha for p in holm(p_values)) == rejected


def test_holm_keeps_the_order_and_skips_what_has_no_p():
    assert holm([0.04, None, 0.01, 0.03]) == pytest.approx([0.06, None, 0.03, 0.06])

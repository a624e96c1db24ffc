import numpy as np
import pytest
from scipy.stats import binom, binomtest, ttest_1samp
from sklearn.linear_model import Ridge

from mibci.auditing.design import (
    by_design,
    draw,
    keeping_folds,
    without_design,
)
from mibci.auditing.permutation import counting, interval, permutation_test, ridge, scaled
from mibci.data.trials import TrialTable
from mibci.protocols.across_subjects import LeaveOneSubjectOut
from mibci.protocols.fold import Design, Fold
from mibci.protocols.within_subject import KFold, SessionDependent
from tests.auditing.designs import blocked, drifting, paired, ragged, shuffled, table_of

LOSO, SHUFFLED = LeaveOneSubjectOut(name="p"), KFold(name="p", folds=3, shuffle=True)
IN_ORDER = SessionDependent(name="p", folds=4)
SEEDS = 150


def result_of(table, protocol, rng, features=None, permutations=39):
    folds = list(protocol.split(table, Design()))
    design, stretches = keeping_folds(by_design(table), table, folds)
    strata = without_design(table) if features is None else design
    drawn = draw(table, strata, stretches, permutations, rng)
    decoder = counting(table, 2) if features is None else ridge(scaled(features, table), 2)
    return permutation_test(decoder, table, folds, drawn, strata)


def on_noise(design, protocol, signal=True):
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        table = table_of(design, rng, n_subjects=2)
        yield result_of(table, protocol, rng, drifting(rng, table) if signal else None)


def most(alpha):
    return binom.ppf(0.995, SEEDS, alpha)


@pytest.mark.parametrize(
    ("design", "protocol", "signal"),
    [
        (paired, LOSO, True),
        (blocked, SHUFFLED, True),
        (blocked, IN_ORDER, True),
        (shuffled, IN_ORDER, False),
    ],
)
def test_false_alarms_come_at_the_stated_rate(design, protocol, signal):
    results = list(on_noise(design, protocol, signal))
    p = np.array([result.overall.p for result in results])
    assert 0 < np.sum(p <= 0.05) <= most(0.05)
    assert 0.15 * SEEDS <= np.sum(p <= 0.25) <= most(0.25)  # ties make it a little cautious
    assert sum(min(result.corrected.values()) <= 0.05 for result in results) <= most(0.05)
    scores = [result.subjects["1"] for result in results]
    assert sum(not score.low <= score.chance <= score.high for score in scores) <= most(0.05)


def test_blocks_of_any_length_err_on_the_safe_side():
    results = list(on_noise(ragged, SHUFFLED))
    assert np.mean([result.overall.accuracy for result in results]) > 0.55  # the drift does pay
    assert sum(result.overall.p <= 0.05 for result in results) <= 0.05 * SEEDS


def test_a_trend_that_all_share_is_not_taken_for_the_class_of_a_fixed_sequence():
    alarms = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        script = shuffled(rng, 24)
        table = table_of(lambda rng, n: script, rng, n_subjects=4, n_runs=1)  # noqa: B023
        features = np.tile(drifting(rng, table[:24]), (4, 1)) + rng.normal(size=(len(table), 8))
        alarms += result_of(table, LOSO, rng, features).overall.p <= 0.05
    assert alarms <= binom.ppf(0.995, 60, 0.05)


@pytest.mark.parametrize("design", [shuffled, paired, blocked, ragged])
def test_an_effect_is_found_in_the_subject_who_has_it(design):
    rng = np.random.default_rng(0)
    table = table_of(design, rng, n=48)
    features = rng.normal(size=(len(table), 8)) + (2 * table.label * (table.subject == "2"))[:, None]
    result = result_of(table, KFold(name="p", folds=4), rng, features, permutations=199)
    assert result.overall.p < 0.05 and result.subjects["2"].accuracy > 0.9
    assert [subject for subject, p in result.corrected.items() if p < 0.05] == ["2"]


@pytest.mark.parametrize(("design", "accuracy"), [(paired, 0.75), (blocked, 0.88)])
def test_the_order_alone_gives_what_the_design_allows(design, accuracy):
    rng = np.random.default_rng(0)
    score = result_of(table_of(design, rng, n=120), LOSO, rng).overall
    assert score.accuracy == pytest.approx(accuracy, abs=0.04) and score.p == 1 / 40


@pytest.mark.parametrize(("n", "width"), [(30, 50), (60, 20), (60, 4)])
def test_the_decoder_is_ridge_regression(n, width):
    rng = np.random.default_rng(0)
    x, labels = rng.normal(size=(n + 10, width)).astype(np.float32), rng.integers(3, size=(5, n + 10))
    answers = ridge(x, 3)(Fold(1, np.arange(n), np.arange(n, n + 10)), labels)
    for own, given in zip(labels, answers, strict=True):
        indicators = np.eye(3)[own[:n]]
        fitted = Ridge(alpha=4 * width).fit(x[:n], indicators - indicators.mean(axis=0))
        assert np.array_equal(given, fitted.predict(x[n:]).argmax(axis=1))


def test_a_session_of_one_class_keeps_its_class():
    labels = np.repeat([0, 1], 5)
    features = scaled(labels[:, None] * 1.0, TrialTable.of_subject("1", labels, session=labels + 1))
    assert np.array_equal(features[:, 0] > 0, labels)


def test_an_interval_is_wilsons_or_students():
    assert interval(0.8, 45) == pytest.approx(tuple(binomtest(36, 45).proportion_ci(method="wilson")))
    subjects = [0.5, 0.6, 0.7, 0.8]
    assert interval(0.65, 4000, subjects) == pytest.approx(
        tuple(ttest_1samp(subjects, 0).confidence_interval())
    )

import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power

from mibci.data.trials import TrialTable
from mibci.preprocessing.fitted import (
    FittedSteps,
    Inputs,
    RunningReference,
    covariances,
    standardise_exponentially,
    whitening,
)
from mibci.settings import PreprocessSettings

TABLE = TrialTable.of_subject("1", np.arange(20) % 2, session=np.repeat([1, 2], 10))


def mixed(n, seed):
    generator = np.random.default_rng(seed)
    return (generator.normal(size=(4, 4)) @ generator.normal(size=(n, 4, 200)) + 3).astype(np.float32)


def inputs(x):
    return Inputs(x, None, np.arange(len(x)))


def whole(prepared):
    return prepared.take(np.arange(len(prepared)))[0]


def fitted(**settings):
    x = np.concatenate([mixed(10, 0), mixed(10, 1)])
    steps, training = FittedSteps.fit(PreprocessSettings(**settings), inputs(x), TABLE)
    return steps, whole(training), x


def test_each_training_session_is_whitened_by_its_own_reference():
    _, aligned, _ = fitted(alignment="train")
    for session in (aligned[:10], aligned[10:]):
        np.testing.assert_allclose(covariances(session).mean(0), np.eye(4), atol=1e-3)
    _, pooled, _ = fitted(alignment="train", alignment_scope="subject")
    np.testing.assert_allclose(covariances(pooled).mean(0), np.eye(4), atol=1e-3)
    assert np.abs(covariances(pooled[:10]).mean(0) - np.eye(4)).max() > 0.1


@pytest.mark.parametrize("mode", ["train", "past", "all"])
def test_a_test_trials_reference_comes_from_where_the_setting_says(mode):
    steps, _, training = fitted(alignment=mode)
    test = mixed(6, 2)
    source = {"train": training, "past": test[:3], "all": test}[mode]
    expected = fractional_matrix_power(np.mean([np.cov(trial) for trial in source], 0), -0.5) @ test[2]
    np.testing.assert_allclose(whole(steps.apply(inputs(test)))[2], expected, atol=1e-3)


@pytest.mark.parametrize("mode", ["train", "past", "all"])
def test_shrinkage_reaches_training_and_test_trials_alike(mode):
    def expected(trial, source):
        reference = np.mean([np.cov(one) for one in source], 0)
        shrunk = 0.7 * reference + 0.3 * np.trace(reference) / 4 * np.eye(4)
        return fractional_matrix_power(shrunk, -0.5) @ trial

    steps, aligned, training = fitted(alignment=mode, alignment_shrinkage=0.3)
    np.testing.assert_allclose(aligned[12], expected(training[12], training[10:]), atol=1e-3)
    test = mixed(6, 2)
    source = {"train": training, "past": test[:3], "all": test}[mode]
    np.testing.assert_allclose(whole(steps.apply(inputs(test)))[2], expected(test[2], source), atol=1e-3)


def test_past_alignment_is_the_same_trial_by_trial():
    steps, test, running = fitted(alignment="past")[0], mixed(5, 2), RunningReference()
    live = [whole(steps.apply(inputs(trial[None]), running=running))[0] for trial in test]
    np.testing.assert_allclose(live, whole(steps.apply(inputs(test))), atol=1e-5)


def test_a_flat_channel_is_not_blown_up():
    x = mixed(5, 0)
    x[:, 1] = 7
    aligned = whitening(covariances(x).mean(0)) @ x
    np.testing.assert_allclose(covariances(aligned).mean(0), np.diag([1, 0, 1, 1]), atol=1e-3)


def test_standardisation_uses_training_moments_on_test_trials():
    steps, standardised, x = fitted(standardise="channel")
    np.testing.assert_allclose(standardised.std((0, 2)), 1, atol=1e-4)
    test = mixed(3, 5)
    expected = (test - x.mean((0, 2))[:, None]) / x.std((0, 2))[:, None]
    np.testing.assert_allclose(whole(steps.apply(inputs(test))), expected, atol=1e-4)


def test_exponential_standardisation_equals_braindecodes():
    from braindecode.preprocessing import exponential_moving_standardize

    x = mixed(2, 0)
    np.testing.assert_allclose(
        standardise_exponentially(x)[1], exponential_moving_standardize(x[1]), atol=1e-3
    )

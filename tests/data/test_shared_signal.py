"""What is found as shared signal, and what only resembles it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from mibci.data.shared_signal import components, phases_of, shared_signal

RATE, COUNT = 200, 30
BAND = signal.butter(4, [8, 30], "band", fs=RATE, output="sos")


def eeg(generator, count=COUNT, channels=3, seconds=4):
    """Mixed sources with a falling spectrum."""
    sources = signal.lfilter([1], [1, -0.9], generator.normal(size=(count, channels, seconds * RATE)))
    return (np.eye(channels) + 0.5) @ sources * 5


def groups(trials, kind=None):
    kind = np.zeros(len(trials), int) if kind is None else kind
    return components(len(trials), shared_signal(phases_of(trials, RATE), RATE, kind)[0][:2])


def same_partition(found, truth):
    return np.array_equal(found[:, None] == found, truth[:, None] == truth)


@pytest.mark.parametrize(
    "copied",
    [
        lambda x: x,
        lambda x: np.round(-3 * x + 30000),
        lambda x: signal.sosfiltfilt(BAND, x),
        lambda x: signal.sosfilt(BAND, x),
        lambda x: x - x.mean(axis=1, keepdims=True),
        lambda x: signal.resample_poly(signal.resample_poly(x, 16, 25, axis=-1), 25, 16, axis=-1),
        lambda x: np.roll(signal.sosfilt(BAND, x - x[:, :1]), -60, axis=-1),
    ],
    ids=["same", "rescaled", "filtered", "causal", "average reference", "resampled", "all, and cut later"],
)
def test_a_copy_is_found_however_it_was_processed(copied):
    x = eeg(np.random.default_rng(0))
    assert groups(np.concatenate([x, copied(x)])[..., 100:700]).tolist() == [*range(COUNT)] * 2


@settings(max_examples=15)
@given(st.integers(0, 99), st.integers(1, 8), st.integers(5, 200), st.booleans())
def test_windows_find_their_trial_in_any_order(seed, channels, stride, standardised):
    generator = np.random.default_rng(seed)
    x = eeg(generator, 12, channels, 5)
    windows = np.concatenate([x[..., at * stride : at * stride + 400] for at in range(4)])
    if standardised:
        windows = (windows - windows.mean(-1, keepdims=True)) / windows.std(-1, keepdims=True)
    order = generator.permutation(len(windows))
    assert same_partition(groups(windows[order]), order % 12)


@pytest.mark.parametrize("amplitude", [1, 10, 100])
@pytest.mark.parametrize("kind", ["locked flicker", "free flicker", "evoked", "coded", "padded"])
def test_trials_that_resemble_each_other_stay_apart(kind, amplitude):
    generator = np.random.default_rng(0)
    labels, times = np.arange(200) % 4, np.arange(2 * RATE) / RATE
    delay = generator.uniform(0, 1, (200, 1, 1))
    turns = 2 * np.pi * np.array([8.57, 10, 12, 15])[labels, None, None] * (times + delay * ("free" in kind))
    response = {
        "evoked": np.exp(-(((times - 0.3 - 0.1 * delay) / 0.05) ** 2)),
        "coded": generator.normal(size=(4, 4, len(times)))[labels],
    }.get(kind, np.sin(turns) + 0.5 * np.sin(2 * turns))
    gain = amplitude * generator.gamma(3, 1 / 3, (200, 1, 1)) * generator.normal(size=(4, 1))
    trials = generator.normal(size=(200, 4, len(times))) + gain * response
    if kind == "padded":
        trials[..., :100] = trials[..., 220:] = 0
    assert len(set(groups(trials, labels))) == 200


@pytest.mark.parametrize("shape", [(1, 1, 2), (2, 1, 3), (3, 2, 9), (5, 3, 40), (1, 64, 500)])
def test_tiny_trials_are_simply_apart(shape):
    assert groups(np.random.default_rng(0).normal(size=shape)).tolist() == list(range(shape[0]))

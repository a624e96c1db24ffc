"""Standardisation of the last axis from a trial's own samples."""

import numpy as np

_FLOOR = 1e-4
_FORGETTING = 1e-3


def per_trial(x: np.ndarray) -> np.ndarray:
    return (x - x.mean(axis=-1, keepdims=True)) / np.maximum(x.std(axis=-1, keepdims=True), _FLOOR)


def exponential(x: np.ndarray) -> np.ndarray:
    """By a running mean and variance, as braindecode's `exponential_moving_standardize`, but batched."""
    from scipy.signal import lfilter

    def running_mean(values: np.ndarray) -> np.ndarray:
        decay = [1.0, _FORGETTING - 1.0]
        return lfilter([1.0], decay, values) / lfilter([1.0], decay, np.ones(values.shape[-1]))

    centred = x - running_mean(x)
    return (centred / np.maximum(np.sqrt(running_mean(centred**2)), _FLOOR)).astype(np.float32)

"""What the probes measure on (trials, channels, samples) of unfiltered signal, from those samples alone."""

import numpy as np
from scipy.fft import dct, idct, rfft, rfftfreq
from scipy.signal.windows import tukey

from mibci.auditing.suspects import BETA, MU, SLOW_HZ
from mibci.preprocessing.fitted import whitening
from mibci.settings import Band

_MOST_VALUES = 2048  # of a trial's waveforms; beyond that, their fastest components go
_LEAST_POINTS = 4
_MAINS_HZ, _MAINS_REACH_HZ = (50.0, 60.0), 2.0
_SHRINKAGE = 0.01
_TINY = 1e-12


def waveform(x: np.ndarray, sfreq: float, below: float) -> np.ndarray:
    """(trials, channels, points + 1): each trace's course below a frequency about its mean, then that mean.

    The mean holds a gaze that outlasts the window. It stands apart, so that a drift spoils only it.
    """
    length = x.shape[-1]
    points = min(int(2 * below * length / sfreq), max(_LEAST_POINTS, _MOST_VALUES // x.shape[1]), length)
    cosines = dct(x - x[..., :1], norm="ortho")[..., : max(2, points)]
    cosines[..., 0] = 0
    return np.concatenate([idct(cosines, norm="ortho"), x.mean(axis=-1, keepdims=True)], axis=-1)


def slow_activity(x: np.ndarray, sfreq: float) -> np.ndarray:
    """The slow waveform with its log power, which shows what is not locked to the cue, such as blinks."""
    course = waveform(x, sfreq, SLOW_HZ)
    power = np.mean(course[..., :-1] ** 2, axis=-1, keepdims=True)
    return np.concatenate([course, np.log(power + _TINY)], axis=-1)


def spectrum(x: np.ndarray, sfreq: float, band: Band) -> np.ndarray:
    """The Fourier coefficients in a band, without mains. The taper keeps slow activity out of them."""
    frequencies = rfftfreq(x.shape[-1], 1 / sfreq)
    hum = np.any([np.abs(frequencies - mains) <= _MAINS_REACH_HZ for mains in _MAINS_HZ], axis=0)
    taper = tukey(x.shape[-1], min(1.0, sfreq / x.shape[-1])).astype(np.float32)  # half a second at each end
    level = x - x[..., :1]
    inside = (frequencies >= band[0]) & (frequencies < band[1]) & ~hum
    return rfft((level - level.mean(axis=-1, keepdims=True)) * taper)[..., inside]


def rhythm_power(x: np.ndarray, sfreq: float) -> np.ndarray:
    """(trials, channels, 2): the local power of mu and of beta."""
    return np.concatenate([local_power(spectrum(x, sfreq, band)) for band in (MU, BETA)], axis=-1)


def local_power(coefficients: np.ndarray) -> np.ndarray:
    """(trials, channels, 1): log power, whitened over these trials to take out what channels share."""
    products = np.tensordot(coefficients, coefficients.conj(), ([0, 2], [0, 2])).real
    local = whitening(products.astype(np.float64), _SHRINKAGE) @ coefficients
    return np.log(np.sum(np.abs(local) ** 2, axis=-1, keepdims=True) + _TINY)

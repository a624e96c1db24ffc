"""Relative band power in sliding sub-windows: the emotion features of EmT and LI-DSN."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.integrate import simpson
from scipy.signal import welch


def relative_band_power(
    x: np.ndarray, sfreq: float, bands: Sequence[tuple[float, float]], window: int, step: int
) -> np.ndarray:
    """(trials, channels, samples) to (trials, channels, steps x bands), a step's bands side by side.

    Each value is a Simpson integral of the Welch spectrum (1 s Hann segments) over the band, edges
    included, divided by that over all frequencies. As in EmT, no sub-window ends on the last sample.
    """
    windows = sliding_window_view(x[..., :-1], window, axis=-1)[..., ::step, :]
    frequencies, density = welch(windows, sfreq, nperseg=min(window, round(sfreq)))
    spacing = frequencies[1]
    inside = [(frequencies >= low - 1e-9) & (frequencies <= high + 1e-9) for low, high in bands]
    power = np.stack([simpson(density[..., bins], dx=spacing) for bins in inside], axis=-1)
    total = np.maximum(simpson(density, dx=spacing), 1e-30)
    return (power / total[..., None]).reshape(*x.shape[:-1], -1).astype(np.float32)

"""Resampling of cut trials. Sources, preprocessing and decoders share it, so that they agree."""

from fractions import Fraction

import numpy as np


def resampled_length(n_samples: int, sfreq: float, target: float) -> int:
    return round(n_samples * target / sfreq)


def resample(signals: np.ndarray, sfreq: float, target: float) -> np.ndarray:
    """Change the rate of the last axis, from each trial's own samples only."""
    if sfreq == target:
        return signals
    from scipy.signal import resample_poly

    ratio = Fraction(target / sfreq).limit_denominator(2000)
    # Without the offset removed, the filter's ripple would turn it into a tone.
    offset = signals.mean(axis=-1, keepdims=True, dtype=np.float64)
    changed = resample_poly(signals - offset, ratio.numerator, ratio.denominator, axis=-1, padtype="line")
    length = resampled_length(signals.shape[-1], sfreq, target)
    missing = max(0, length - changed.shape[-1])
    changed = np.pad(changed[..., :length], [(0, 0)] * (signals.ndim - 1) + [(0, missing)], mode="edge")
    return (changed + offset).astype(np.float32)

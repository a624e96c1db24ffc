"""Euclidean alignment: each trial is multiplied by the inverse square root of a mean covariance.

He and Wu, "Transfer Learning for Brain-Computer Interfaces: A Euclidean Space Data Alignment Approach".
"""

import numpy as np

_RANK_TOLERANCE = 1e-9  # of the largest eigenvalue


def covariances(x: np.ndarray) -> np.ndarray:
    """(..., channels, samples) to (..., channels, channels), with each channel's mean removed."""
    centred = x - x.mean(axis=-1, keepdims=True, dtype=np.float64)
    return centred @ centred.swapaxes(-1, -2) / (x.shape[-1] - 1)


def whitening(reference: np.ndarray, shrinkage: float = 0.0) -> np.ndarray:
    """((1 - s) R + s tr(R) / channels I)^(-1/2).

    A direction with no variance even then, as from a flat channel, is dropped rather than blown up.
    """
    values, vectors = np.linalg.eigh(reference)
    values = (1 - shrinkage) * values + shrinkage * values.mean(-1, keepdims=True)
    alive = values > _RANK_TOLERANCE * values[..., -1:]
    gains = np.where(alive, 1 / np.sqrt(np.where(alive, values, 1)), 0)
    return ((vectors * gains[..., None, :]) @ vectors.swapaxes(-1, -2)).astype(np.float32)


def spread_about(reference: np.ndarray, others: np.ndarray) -> float:
    """How far covariances lie from a reference: the mean interquartile range of their log eigenvalues.

    The largest and the smallest are left out, since a class alone moves about that many.
    """
    whitener = whitening(reference)
    inner = np.linalg.eigvalsh(whitener @ others @ whitener)[..., 1:-1]
    if not inner.size:
        return 0.0
    low, high = np.percentile(np.log(np.maximum(inner, _RANK_TOLERANCE)), [25, 75], axis=-1)
    return float(np.mean(high - low))


class RunningReference:
    """The mean covariance of the trials so far, the current one included.

    It may `start` from a reference that counts as `weight` trials. A `frozen` one stands for training's.
    """

    def __init__(self, start: np.ndarray | None = None, weight: int = 0, *, frozen: bool = False) -> None:
        self.total: np.ndarray | float = 0.0 if start is None else weight * start
        self.count = 0 if start is None else weight
        self.frozen = frozen

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.total) / self.count

    def add(self, x: np.ndarray) -> np.ndarray:
        """Take in trials in time order, and return the reference as it stood at each."""
        totals = self.total + np.cumsum(covariances(x), axis=0)
        counts = self.count + np.arange(1, len(x) + 1)
        self.total, self.count = totals[-1], self.count + len(x)
        return totals / counts.reshape(-1, *[1] * (totals.ndim - 1))

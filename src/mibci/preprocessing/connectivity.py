"""Phase-locking graphs, as in DSSICNN's equations 1 and 2."""

import numpy as np
from scipy.signal import hilbert


def phase_locking(x: np.ndarray) -> np.ndarray:
    """(trials, channels, samples) to (trials, channels, channels): |mean_t exp(i (phase_i - phase_j))|."""
    analytic = hilbert(x - x.mean(axis=-1, keepdims=True, dtype=np.float64))
    # A flat channel has no phase, and locks to nothing.
    phasors = analytic / np.maximum(np.abs(analytic), 1e-30)
    return np.abs(phasors @ phasors.conj().swapaxes(-1, -2)) / x.shape[-1]


def strongest_pairs(strength: np.ndarray, k: int) -> np.ndarray:
    """A symmetric boolean graph of each matrix's k largest pairs, or of all if there are fewer."""
    rows, columns = np.triu_indices(strength.shape[-1], 1)
    kept = np.argsort(-strength[:, rows, columns], axis=-1, kind="stable")[:, :k]
    graph = np.zeros(strength.shape, dtype=bool)
    graph[np.arange(len(strength))[:, None], rows[kept], columns[kept]] = True
    return graph | graph.swapaxes(-1, -2)

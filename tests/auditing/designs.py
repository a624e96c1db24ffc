"""Label sequences as experiments give them, and signals that know nothing of them."""

import numpy as np

from mibci.data.trials import TrialTable


def shuffled(rng, n):
    return rng.permutation(np.arange(n) % 2)


def paired(rng, n):
    return np.concatenate([rng.permutation(2) for _ in range(n // 2)])


def blocked(rng, n):
    return np.repeat(shuffled(rng, n // 6), 6)


def ragged(rng, n):
    """Alternating blocks of any length."""
    return np.repeat((np.arange(n) + rng.integers(2)) % 2, rng.integers(4, 9, n))[:n]


def table_of(design, rng, n_subjects=3, n_runs=2, n=24):
    runs = np.repeat(np.arange(n_runs) + 1, n)
    labels = (np.concatenate([design(rng, n) for _ in range(n_runs)]) for _ in range(n_subjects))
    return TrialTable.join([TrialTable.of_subject(str(s), own, run=runs) for s, own in enumerate(labels, 1)])


def drifting(rng, table, width=8):
    """Noise on a random walk."""
    return rng.normal(size=(len(table), width)) + np.cumsum(rng.normal(size=(len(table), width)), axis=0)

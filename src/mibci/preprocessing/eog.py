"""EOG regression: each EEG channel loses the multiples of the EOG channels that best explain it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mibci.data.cache import Stack
from mibci.data.signal import SignalInfo
from mibci.errors import UserError

# The eyes dominate the EOG below this. Above it, hum, muscle and the brain's rhythms would steer the fit.
FITTED_BELOW_HZ = 7.0
_RANK_TOLERANCE = 1e-6  # of the largest eigenvalue: flat and repeated channels explain nothing more
_CHUNK_SAMPLES = 4_000_000


@dataclass(frozen=True)
class EogRegression:
    """Coefficients are (EEG channels, EOG channels). They depend on the head, so each subject has a set."""

    own: dict[str, np.ndarray]
    pooled: np.ndarray  # for a subject without training trials

    @classmethod
    def fit(cls, raw: np.ndarray | Stack, rows: np.ndarray, subjects: np.ndarray, info: SignalInfo) -> Self:
        """By least squares on these rows of the unfiltered trials. `subjects` says whose each row is."""
        n_eeg, moments = len(info.eeg), {}
        for subject in np.unique(subjects).tolist():
            products = _slow_products(raw, rows[subjects == subject], info)
            if power := np.trace(products[n_eeg:]):
                moments[subject] = products / power  # so that a restless subject weighs as much as any other
        if not moments:
            raise UserError(
                f"preprocess.regress_eog has nothing to fit: {', '.join(info.eog)} flat or empty in every "
                "training trial. Set it to false."
            )

        def solved(products: np.ndarray) -> np.ndarray:
            inverse = np.linalg.pinv(products[n_eeg:], _RANK_TOLERANCE, hermitian=True)
            return (products[:n_eeg] @ inverse).astype(np.float32)

        own = {subject: solved(products) for subject, products in moments.items()}
        return cls(own, solved(np.sum(list(moments.values()), axis=0)))

    def of(self, subjects: Sequence[str]) -> np.ndarray:
        """The one set that suits these subjects."""
        return self.own.get(subjects[0], self.pooled) if len(subjects) == 1 else self.pooled


def eeg_of(raw: np.ndarray, info: SignalInfo, coefficients: np.ndarray | None = None) -> np.ndarray:
    """The EEG channels of (trials, channels, samples), less the EOG's share if there are coefficients."""
    eeg, eog = np.split(raw, [len(info.eeg)], axis=1)
    return eeg if coefficients is None else eeg - coefficients @ eog


def require_both_signals(raw: np.ndarray, eog: Sequence[str]) -> None:
    """Of (trials, channels, samples) that end in these EOG channels, if there are any.

    Trials without EOG may be among others, as in training. Where all lack it, it was not recorded.
    """
    moving, n_eeg = np.ptp(raw, axis=-1) > 0, raw.shape[1] - len(eog)
    if (flat := ~moving[:, :n_eeg].any(axis=1)).any():
        where = f" in the trial at index {flat.argmax()}. Leave it out" * (len(flat) > 1)
        raise UserError(f"Every {'EEG ' * bool(eog)}channel is flat{where}.")
    if eog and not moving[:, n_eeg:].any():
        raise UserError(
            f"The EOG ({', '.join(eog)}) is flat, so eye movements cannot be taken out. Record it, or "
            "train without preprocess.regress_eog or preprocess.ica=eog."
        )


def _slow_products(raw: np.ndarray | Stack, rows: np.ndarray, info: SignalInfo) -> np.ndarray:
    """(channels, EOG channels) sums of products over each trial's slow cosine components, bar its mean."""
    length = raw.shape[-1]
    count = int(np.clip(2 * FITTED_BELOW_HZ * length / info.sfreq, 1, length - 1))
    angles = np.outer(np.arange(length) + 0.5, np.arange(1, count + 1)) * np.pi / length
    cosines, size = np.cos(angles).astype(np.float32), max(1, _CHUNK_SAMPLES // (length * len(info.channels)))
    products = np.zeros((len(info.channels), len(info.eog)))
    for start in range(0, len(rows), size):
        x = raw[rows[start : start + size]]
        # Without its offset a flat channel is exactly zero, rather than rounding noise.
        slow = ((x - x[..., :1]) @ cosines).astype(np.float64)
        products += np.tensordot(slow, slow[:, len(info.eeg) :], ([0, 2], [0, 2]))
    return products

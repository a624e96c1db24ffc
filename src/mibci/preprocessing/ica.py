"""Removal of the eyes by MNE's ICA, fitted on training trials."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mibci.data.signal import SignalInfo
from mibci.errors import UserError
from mibci.preprocessing.cleaning import Correction, eye_traces, matrix_of, mne_info, quiet_mne
from mibci.preprocessing.filters import band_pass
from mibci.settings import PreprocessSettings

BAND = (1.0, 30.0)  # drift would take up components, and the eyes have little above it
CORRELATION = 0.5  # with a trace of the eyes, above which a component is theirs
MOST_COMPONENTS = 20
_SAMPLES_PER_WEIGHT = 20  # of the unmixing matrix
_MOST_SAMPLES = 60_000
_MOST_ITERATIONS = 200
_RANK_TOLERANCE = 1e-6  # of the largest eigenvalue


def _step(info: SignalInfo) -> int:
    """Of the decimation."""
    return max(1, int(info.sfreq / (2.5 * BAND[1])))


def sampled(rows: np.ndarray, info: SignalInfo, n_subjects: int = 1) -> np.ndarray:
    """As many of a subject's rows as the fit has room for, evenly spread."""
    count = -(-_MOST_SAMPLES * _step(info) // (n_subjects * info.n_samples))
    return rows[np.unique(np.linspace(0, len(rows) - 1, count).astype(int))]


def fitted_signal(
    subjects: Iterable[tuple[np.ndarray, Correction]], settings: PreprocessSettings, info: SignalInfo
) -> Any:
    """A Raw of each subject's (trials, channels, samples) end to end, with the eyes' traces as its EOG."""
    from mne.io import RawArray

    n_eeg, parts = len(info.eeg), []
    band = BAND[0], min(BAND[1], 0.45 * info.sfreq)
    for raw, correction in subjects:
        x = np.hstack([*band_pass(raw, info.sfreq, band, "butterworth", 4, False)[..., :: _step(info)]])
        x = np.vstack([Correction(interpolation=correction.interpolation).mixed(x[:n_eeg]), x[n_eeg:]])
        parts.append(x / (np.abs(x[:n_eeg]).mean() or 1))  # so that every subject weighs the same
    signal = np.hstack(parts)
    traces = eye_traces(settings, info) @ signal
    traces = traces[np.ptp(traces, axis=1) > 0]
    if not len(traces):
        raise UserError(f"preprocess.ica={settings.ica} cannot find the eyes, as those channels are flat.")
    names = [*info.eeg, *(f"eye trace {number}" for number in range(len(traces)))]
    with quiet_mne():
        return RawArray(
            np.vstack([signal[:n_eeg], traces]), mne_info(names, info.sfreq / _step(info), len(traces))
        )


def without_eyes(signal: Any) -> np.ndarray:
    """The matrix that takes the eyes' components out of the EEG of a `fitted_signal`."""
    from mne import pick_info, pick_types
    from mne.preprocessing import ICA

    eeg = pick_types(signal.info, eeg=True)
    variances = np.linalg.eigvalsh(np.cov(signal.get_data(eeg)))
    rank = int(np.sum(variances > _RANK_TOLERANCE * variances[-1]))
    count = min(MOST_COMPONENTS, rank, int(np.sqrt(signal.n_times / _SAMPLES_PER_WEIGHT)))
    if count < 3:
        raise UserError(
            f"preprocess.ica has too little to fit: the training trials hold {signal.times[-1]:.1f} s "
            f"of {rank} independent channel(s). Train on more, or set it to none."
        )
    with quiet_mne():
        ica = ICA(count, rng=0, max_iter=_MOST_ITERATIONS).fit(signal, picks=eeg)
        eyes, _ = ica.find_bads_eog(signal, threshold=CORRELATION, measure="correlation")
    return matrix_of(lambda raw: ica.apply(raw, exclude=eyes), pick_info(signal.info, eeg))

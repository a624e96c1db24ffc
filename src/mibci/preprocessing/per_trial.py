"""The steps that learn nothing. Each sees one trial alone, so offline and live decoding agree.

They take trials with the margins of `geometry.margins_of`, and drop those after the last filter.
Whatever the subject's `Correction` holds, only EEG channels come out.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal
from scipy.integrate import simpson

from mibci.data.signal import SignalInfo, margin_samples, resample, resampled_length
from mibci.data.trials import TrialTable
from mibci.preprocessing.cleaning import UNCORRECTED, Correction, bad_channels, require_classes_left
from mibci.preprocessing.eog import EogRegression, eeg_of
from mibci.preprocessing.filters import band_pass, notch
from mibci.preprocessing.fitted import FittedSteps, Inputs
from mibci.preprocessing.geometry import (
    baseline_slice,
    crop_slice,
    edge_count,
    input_spec,
    margins_of,
    power_windows,
)
from mibci.preprocessing.ica import fitted_signal, sampled, without_eyes
from mibci.preprocessing.own_steps import Lesson
from mibci.settings import PreprocessSettings

_CHUNK_SAMPLES = 100_000  # the float64 copies that filtering makes stay in cache


def broadband(
    x: np.ndarray, settings: PreprocessSettings, info: SignalInfo, correction: Correction = UNCORRECTED
) -> np.ndarray:
    """(trials, channels, samples), cleaned, cropped, resampled and filtered."""
    x, window = _with_margins(x, settings, info, correction)
    return x[..., window].astype(np.float32, copy=False)


def _with_margins(
    x: np.ndarray, settings: PreprocessSettings, info: SignalInfo, correction: Correction
) -> tuple[np.ndarray, slice]:
    """As `broadband` but with the margins, and any baseline outside the crop, still on; and the crop."""
    sfreq, kept = settings.sfreq or info.sfreq, crop_slice(settings, info)
    level = baseline_slice(settings, info) or kept
    before, after = margin_samples(margins_of(settings), info.sfreq)
    if before and x.shape[-1] != before + info.n_samples + after:
        raise ValueError(f"Trials of {x.shape[-1]} samples lack the margins of preprocess.margin.")
    needs = {"eog": settings.regress_eog, "ica": settings.ica != "none", "rereference": settings.reference}
    if lacking := [name for name, needed in needs.items() if needed and name not in correction.arrays]:
        raise ValueError(f"The preprocessing lacks its matrix for {', '.join(lacking)}.")
    start, stop = min(kept.start, level.start), max(kept.stop, level.stop)
    x = eeg_of(x[..., start : stop + before + after], info, correction.eog)
    if settings.notches:
        x = notch(x, info.sfreq, settings.notches, settings.causal)
    x = resample(x, info.sfreq, sfreq)

    def now_at(samples: slice) -> slice:
        length = max(1, resampled_length(samples.stop - samples.start, info.sfreq, sfreq))
        first = min(resampled_length(before + samples.start - start, info.sfreq, sfreq), x.shape[-1] - length)
        return slice(first, first + length)

    if settings.band is not None:
        x = band_pass(x, sfreq, settings.band, settings.filter, settings.order, settings.causal)
    if settings.baseline:
        x = x - x[..., now_at(level)].mean(axis=-1, keepdims=True, dtype=np.float64)
    # The order makes no difference but to rounding, which an amplifier's offset would raise.
    return correction.mixed(x), now_at(kept)


def signals(
    raw: np.ndarray, settings: PreprocessSettings, info: SignalInfo, correction: Correction = UNCORRECTED
) -> np.ndarray:
    """Cut trials to (trials, *geometry.trial_shape)."""
    sfreq = settings.sfreq or info.sfreq

    def transform(chunk: np.ndarray) -> np.ndarray:
        if settings.bands:
            x, window = _with_margins(chunk, settings, info, correction)
            design = (settings.bank_filter, settings.order, settings.bank_causal)
            return np.stack(
                [band_pass(x, sfreq, band, *design)[..., window] for band in settings.bands], axis=1
            )
        x = broadband(chunk, settings, info, correction)
        if settings.power_bands:
            return relative_band_power(x, sfreq, settings.power_bands, *power_windows(settings, sfreq))
        return x

    return _in_chunks(transform, raw)


def graphs(
    raw: np.ndarray, settings: PreprocessSettings, info: SignalInfo, correction: Correction = UNCORRECTED
) -> np.ndarray | None:
    """Cut trials to (trials, channels, channels) booleans, if the settings ask for graphs."""
    if (k := edge_count(settings, len(info.eeg))) is None:
        return None
    return _in_chunks(
        lambda chunk: strongest_pairs(phase_locking(broadband(chunk, settings, info, correction)), k), raw
    )


def peaks(
    raw: np.ndarray, settings: PreprocessSettings, info: SignalInfo, correction: Correction
) -> np.ndarray:
    """What preprocess.reject judges: each trial's largest span within a channel, in microvolts."""
    if settings.reference == "laplacian":  # whose unit is another
        settings = replace(settings, reference="average")
        correction = correction.completed(settings, info, correction.interpolated(info))
    return _in_chunks(lambda x: np.ptp(broadband(x, settings, info, correction), axis=-1).max(axis=-1), raw)


def inputs_of(
    raw: np.ndarray, settings: PreprocessSettings, info: SignalInfo, correction: Correction
) -> Inputs:
    """Cut trials after the correction and the steps that learn nothing."""
    given = (raw, settings, info, correction)
    return Inputs(signals(*given), graphs(*given), np.arange(len(raw)))


def fit_correction(
    raw: np.ndarray, settings: PreprocessSettings, info: SignalInfo, marked: Sequence[str] = ()
) -> Correction:
    """On one subject's trials in memory, of which the `marked` channels are bad."""
    correction = Correction().completed(settings, info, bad_channels(settings, info, marked))
    rows = np.arange(len(raw))
    if settings.regress_eog:
        return replace(correction, eog=EogRegression.fit(raw, rows, np.zeros(len(raw)), info).pooled)
    if settings.ica != "none":
        trials = raw[sampled(rows, info)]
        return replace(correction, ica=without_eyes(fitted_signal([(trials, correction)], settings, info)))
    return correction


def calm_rows(
    raw: np.ndarray,
    labels: np.ndarray,
    settings: PreprocessSettings,
    info: SignalInfo,
    correction: Correction,
) -> np.ndarray:
    """Of training trials in memory, those that preprocess.reject leaves."""
    if settings.reject is None:
        return np.arange(len(raw))
    spans = peaks(raw, settings, info, correction)
    require_classes_left(settings, spans, labels, info.classes, "training trials")
    return np.flatnonzero(spans <= settings.reject)


def fit_steps(
    raw: np.ndarray,
    settings: PreprocessSettings,
    info: SignalInfo,
    table: TrialTable,
    lesson: Lesson | None = None,
    correction: Correction | None = None,
) -> tuple[FittedSteps, Inputs]:
    """For one subject's trials in memory: these steps, and then the fitted ones, fitted on what they give."""
    correction = correction or fit_correction(raw, settings, info)
    lesson = lesson or Lesson(input_spec(settings, info))
    return FittedSteps.fit(settings, inputs_of(raw, settings, info, correction), table, correction, lesson)


def _in_chunks(transform: Callable[[np.ndarray], np.ndarray], raw: np.ndarray) -> np.ndarray:
    size = max(1, _CHUNK_SAMPLES // raw[0].size)
    first = transform(raw[:size])
    result = np.empty((len(raw), *first.shape[1:]), first.dtype)
    result[:size] = first
    for start in range(size, len(raw), size):
        result[start : start + size] = transform(raw[start : start + size])
    return result


def relative_band_power(
    x: np.ndarray, sfreq: float, bands: Sequence[tuple[float, float]], window: int, step: int
) -> np.ndarray:
    """(trials, channels, samples) to (trials, channels, steps x bands), a step's bands side by side.

    These are the emotion features of EmT and LI-DSN. Each is a Simpson integral of a sub-window's Welch
    spectrum (1 s Hann segments) over the band, edges included, divided by that over all frequencies.
    As in EmT, no sub-window ends on the last sample.
    """
    windows = sliding_window_view(x[..., :-1], window, axis=-1)[..., ::step, :]
    frequencies, density = signal.welch(windows, sfreq, nperseg=min(window, round(sfreq)))
    spacing = frequencies[1]
    inside = [(frequencies >= low - 1e-9) & (frequencies <= high + 1e-9) for low, high in bands]
    power = np.stack([simpson(density[..., bins], dx=spacing) for bins in inside], axis=-1)
    total = np.maximum(simpson(density, dx=spacing), 1e-30)
    return (power / total[..., None]).reshape(*x.shape[:-1], -1).astype(np.float32)


def phase_locking(x: np.ndarray) -> np.ndarray:
    """(trials, channels, channels) of |mean_t exp(i (phase_i - phase_j))|: DSSICNN's equations 1 and 2."""
    analytic = signal.hilbert(x - x.mean(axis=-1, keepdims=True, dtype=np.float64))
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

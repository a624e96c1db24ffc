"""The steps that learn nothing. Each sees one trial alone, so offline and live decoding agree.

They take trials with the margins of `geometry.margins_of`, and drop those after the last filter.
`eog` is the coefficients of preprocess.regress_eog. With or without them, only EEG channels come out.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal
from scipy.integrate import simpson

from mibci.data.signal import SignalInfo, margin_samples, resample, resampled_length
from mibci.data.trials import TrialTable
from mibci.errors import UserError
from mibci.preprocessing.eog import EogRegression, eeg_of
from mibci.preprocessing.fitted import FittedSteps, Inputs
from mibci.preprocessing.geometry import crop_slice, input_spec, margins_of, power_windows
from mibci.preprocessing.own_steps import Lesson
from mibci.settings import PreprocessSettings

_CHUNK_SAMPLES = 1_000_000  # bounds the float64 copies that filtering makes
_STOP_MARGIN_HZ = 2.0
_STOP_DB, _PASS_DB = 30.0, 3.0
_PROBE_SAMPLES, _MOST_ROUNDING = 4096, 1e-4  # of noise of unit size


def broadband(
    x: np.ndarray, settings: PreprocessSettings, info: SignalInfo, eog: np.ndarray | None = None
) -> np.ndarray:
    """(trials, channels, samples), cropped, resampled and filtered."""
    x, window = _with_margins(x, settings, info, eog)
    return x[..., window]


def _with_margins(
    x: np.ndarray, settings: PreprocessSettings, info: SignalInfo, eog: np.ndarray | None
) -> tuple[np.ndarray, slice]:
    """As `broadband` but with the margins still on, and the samples that lie between them."""
    sfreq, kept = settings.sfreq or info.sfreq, crop_slice(settings, info)
    before, after = margin_samples(margins_of(settings), info.sfreq)
    if before and x.shape[-1] != before + info.n_samples + after:
        raise ValueError(f"Trials of {x.shape[-1]} samples lack the margins of preprocess.margin.")
    if settings.regress_eog and eog is None:
        raise ValueError("preprocess.regress_eog needs its fitted coefficients.")
    x = resample(eeg_of(x[..., kept.start : kept.stop + before + after], info, eog), info.sfreq, sfreq)
    length = resampled_length(kept.stop - kept.start, info.sfreq, sfreq)
    first = min(resampled_length(before, info.sfreq, sfreq), x.shape[-1] - length)
    if settings.band is not None:
        x = band_pass(x, sfreq, settings.band, settings.filter, settings.order, settings.causal)
    return x, slice(first, first + length)


def signals(
    raw: np.ndarray, settings: PreprocessSettings, info: SignalInfo, eog: np.ndarray | None = None
) -> np.ndarray:
    """Cut trials to (trials, *geometry.trial_shape)."""
    sfreq = settings.sfreq or info.sfreq

    def transform(chunk: np.ndarray) -> np.ndarray:
        x, window = _with_margins(chunk, settings, info, eog)
        if settings.bands:
            design = (settings.bank_filter, settings.order, settings.bank_causal)
            return np.stack(
                [band_pass(x, sfreq, band, *design)[..., window] for band in settings.bands], axis=1
            )
        x = x[..., window]
        if settings.power_bands:
            return relative_band_power(x, sfreq, settings.power_bands, *power_windows(settings, sfreq))
        return x

    return _in_chunks(transform, raw)


def graphs(
    raw: np.ndarray, settings: PreprocessSettings, info: SignalInfo, eog: np.ndarray | None = None
) -> np.ndarray | None:
    """Cut trials to (trials, channels, channels) booleans, if the settings ask for graphs."""
    if (k := settings.graph_edges) is None:
        return None
    return _in_chunks(
        lambda chunk: strongest_pairs(phase_locking(broadband(chunk, settings, info, eog)), k), raw
    )


def inputs_of(
    raw: np.ndarray, settings: PreprocessSettings, info: SignalInfo, eog: np.ndarray | None
) -> Inputs:
    """Cut trials after the EOG regression and the steps that learn nothing."""
    return Inputs(signals(raw, settings, info, eog), graphs(raw, settings, info, eog), np.arange(len(raw)))


def fit_steps(
    raw: np.ndarray,
    settings: PreprocessSettings,
    info: SignalInfo,
    table: TrialTable,
    lesson: Lesson | None = None,
) -> tuple[FittedSteps, Inputs]:
    """For one subject's trials in memory: these steps, and then the fitted ones, fitted on what they give."""
    eog = None
    if settings.regress_eog:
        eog = EogRegression.fit(raw, np.arange(len(raw)), table.subject, info).pooled
    lesson = lesson or Lesson(input_spec(settings, info))
    return FittedSteps.fit(settings, inputs_of(raw, settings, info, eog), table, eog, lesson)


def _in_chunks(transform: Callable[[np.ndarray], np.ndarray], raw: np.ndarray) -> np.ndarray:
    size = max(1, _CHUNK_SAMPLES // raw[0].size)
    first = transform(raw[:size])
    result = np.empty((len(raw), *first.shape[1:]), first.dtype)
    result[:size] = first
    for start in range(size, len(raw), size):
        result[start : start + size] = transform(raw[start : start + size])
    return result


def band_pass(
    x: np.ndarray, sfreq: float, band: tuple[float, float], design: str, order: int, causal: bool
) -> np.ndarray:
    """Filter the last axis from its own samples alone. A low edge of 0 makes a low-pass."""
    x = x.astype(np.float64)
    if design == "fir_mne":
        from mne.filter import filter_data

        phase, rows = "minimum" if causal else "zero", x.reshape(-1, x.shape[-1])
        filtered = filter_data(rows, sfreq, band[0] or None, band[1], phase=phase, verbose="error")
        return filtered.reshape(x.shape).astype(np.float32)
    # An amplifier's offset would ring through the start of every trial.
    offset = x.mean(axis=-1, keepdims=True)
    x -= offset
    if design == "fir":
        filtered = _convolve(x, _fir(sfreq, *band, causal), causal)
    elif causal:
        filtered = signal.sosfilt(_sections(sfreq, *band, design, order), x)
    else:
        pad = min(x.shape[-1] - 1, round(sfreq))
        filtered = signal.sosfiltfilt(_sections(sfreq, *band, design, order), x, padtype="even", padlen=pad)
    return (filtered if band[0] else filtered + offset).astype(np.float32)


@cache
def _sections(sfreq: float, low: float, high: float, design: str, order: int) -> np.ndarray:
    """Rounding ruins a design of high order, or with an edge close to 0 Hz or to the other edge."""
    with suppress(OverflowError, ValueError), np.errstate(all="ignore"):
        sections = _designed(sfreq, low, high, design, order)
        if _is_stable(sections):
            return sections
    raise UserError(
        f"A {design} filter of {low:g} to {high:g} Hz is unstable at {sfreq:g} Hz. Move its edges "
        "further from 0 Hz, or use a butterworth filter of lower preprocess.order."
    )


def _is_stable(sections: np.ndarray) -> bool:
    """Its poles lie within the unit circle, and rounding on the way through is lost in float32."""
    a1, a2 = sections[:, 4], sections[:, 5]
    if not (np.isfinite(sections).all() and sections[0, 0] and np.all((abs(a2) < 1) & (abs(a1) < 1 + a2))):
        return False
    noise = np.random.default_rng(0).normal(size=_PROBE_SAMPLES)
    once, thrice = signal.sosfilt(sections, [noise, 3 * noise])
    return bool(np.abs(thrice / 3 - once).max() <= _MOST_ROUNDING)


def _designed(sfreq: float, low: float, high: float, design: str, order: int) -> np.ndarray:
    kind = "bandpass" if low else "lowpass"
    edges = [low, high] if low else high
    if design == "butterworth":
        return signal.butter(order, edges, kind, fs=sfreq, output="sos")
    # As in FBCNet: the stop edges are the design frequencies, and the order follows from the losses.
    upper = min(high + _STOP_MARGIN_HZ, (high + sfreq / 2) / 2)
    stops = [max(low - _STOP_MARGIN_HZ, low / 2), upper] if low else upper
    order, _ = signal.cheb2ord(edges, stops, _PASS_DB, _STOP_DB, fs=sfreq)
    return signal.cheby2(order, _STOP_DB, stops, kind, fs=sfreq, output="sos")


@cache
def _fir(sfreq: float, low: float, high: float, causal: bool) -> np.ndarray:
    from mne.filter import create_filter

    return create_filter(
        None, sfreq, low or None, high, phase="minimum" if causal else "zero", verbose="error"
    )


def _convolve(x: np.ndarray, taps: np.ndarray, causal: bool) -> np.ndarray:
    reach = len(taps) - 1
    unpadded = [(0, 0)] * (x.ndim - 1)
    # Mirroring, unlike MNE's point reflection, adds no step for the high-pass to turn into a drift.
    padded = (
        np.pad(x, [*unpadded, (reach, 0)]) if causal else np.pad(x, [*unpadded, (reach // 2,) * 2], "reflect")
    )
    return signal.fftconvolve(padded, taps.reshape((1,) * (x.ndim - 1) + (-1,)), mode="valid", axes=-1)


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

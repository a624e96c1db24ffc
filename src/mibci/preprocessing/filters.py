"""Filters of one trial's samples."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import numpy as np
from scipy import signal

from mibci.errors import UserError
from mibci.preprocessing.cleaning import NOTCH_REACH_HZ

_STOP_MARGIN_HZ = 2.0
_STOP_DB, _PASS_DB = 30.0, 3.0
_PROBE_SAMPLES, _MOST_ROUNDING = 4096, 1e-4  # of noise of unit size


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
    else:
        filtered = _through_sections(x, sfreq, _sections(sfreq, *band, design, order), causal)
    return (filtered if band[0] else filtered + offset).astype(np.float32)


def notch(x: np.ndarray, sfreq: float, frequencies: Sequence[float], causal: bool) -> np.ndarray:
    """MNE's IIR notch. It would ring for seconds at a trial's ends, so the steady hum is subtracted first."""
    trend, hum, weights = _steady_parts(x.shape[-1], sfreq, tuple(frequencies))
    x = x.astype(np.float64)
    of_trend, of_hum = np.split(x @ weights, [len(trend)], axis=-1)
    drift = of_trend @ trend
    x -= drift + of_hum @ hum
    sections = np.vstack([_notch_sections(sfreq, hertz) for hertz in frequencies])
    return (_through_sections(x, sfreq, sections, causal) + drift).astype(np.float32)


@cache
def _steady_parts(length: int, sfreq: float, frequencies: tuple[float, ...]) -> tuple[np.ndarray, ...]:
    """A level and a slope, sines and cosines, and the weights that fit them all by least squares."""
    angles = 2 * np.pi * np.outer(frequencies, np.arange(length) / sfreq)
    trend = np.array([np.ones(length), np.linspace(-1, 1, length)])
    hum = np.vstack([np.sin(angles), np.cos(angles)])
    hum = np.vstack([hum, hum * trend[1]])  # the mains is seldom exactly at its nominal frequency
    return trend, hum, np.linalg.pinv(np.vstack([trend, hum]))


@cache
def _notch_sections(sfreq: float, hertz: float) -> np.ndarray:
    """As `mne.filter.notch_filter` designs them. It would then filter one channel at a time."""
    from mne.filter import create_filter

    reach = hertz / 400 + NOTCH_REACH_HZ
    edges = (hertz + reach, hertz - reach, "auto", NOTCH_REACH_HZ, NOTCH_REACH_HZ)
    return create_filter(None, sfreq, *edges, method="iir", verbose="error")["sos"]


def _through_sections(x: np.ndarray, sfreq: float, sections: np.ndarray, causal: bool) -> np.ndarray:
    if causal:
        return signal.sosfilt(sections, x)
    return signal.sosfiltfilt(sections, x, padtype="even", padlen=min(x.shape[-1] - 1, round(sfreq)))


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

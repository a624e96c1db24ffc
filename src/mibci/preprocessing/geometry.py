"""The shape that preprocessing gives a trial and its windows, worked out and checked without any signal."""

from dataclasses import dataclass
from math import comb
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mibci.data.signal import Margins, SignalInfo, resampled_length
from mibci.errors import UserError
from mibci.models.spec import InputSpec
from mibci.preprocessing.cleaning import check_cleaning
from mibci.settings import PreprocessSettings, changed

_FINEST_FIR_HZ = 0.01  # its filter is 330 s long
_BROADBAND_KEYS = (
    *("regress_eog", "interpolate", "ica", "reference", "notch", "baseline"),
    *("crop", "margin", "sfreq", "band", "filter", "order", "causal"),
)
_SIGNAL_KEYS = (
    *_BROADBAND_KEYS,
    "bands",
    "bank_filter",
    "bank_causal",
    "power_bands",
    "power_window",
    "power_step",
)


def signal_settings(settings: PreprocessSettings) -> dict[str, Any]:
    """All that `per_trial.signals` depends on. Empty if it changes nothing."""
    return {key: value for key, value in changed(settings).items() if key in _SIGNAL_KEYS}


def broadband_settings(settings: PreprocessSettings) -> dict[str, Any]:
    return {key: value for key, value in changed(settings).items() if key in _BROADBAND_KEYS}


def edge_count(settings: PreprocessSettings, n_channels: int) -> int | None:
    """DSSICNN's paper has 100 of 22 channels' pairs. On 64, those would isolate a third of the electrodes."""
    if settings.graph_edges != "auto":
        return settings.graph_edges
    return max(100, round(100 * comb(n_channels, 2) / comb(22, 2)))


def graph_settings(settings: PreprocessSettings) -> dict[str, Any]:
    return broadband_settings(settings) | {"graph_edges": settings.graph_edges}


def margins_of(settings: PreprocessSettings) -> Margins:
    """What the filters need: nothing if there are none, and nothing after the trial if all are causal."""
    causal = [settings.causal] * bool(settings.band or settings.notch)
    causal += [settings.bank_causal] * bool(settings.bands)
    return settings.margin if causal else 0.0, 0.0 if all(causal) else settings.margin


def needed_info(settings: PreprocessSettings, info: SignalInfo) -> SignalInfo:
    """Describes what a model with this preprocessing must be given: EOG only if it is regressed out."""
    return info if settings.regress_eog else info.without_eog()


def crop_slice(settings: PreprocessSettings, info: SignalInfo) -> slice:
    if settings.crop is None:
        return slice(0, info.n_samples)
    start, stop = (round((time - info.tmin) * info.sfreq) for time in settings.crop)
    if not 0 <= start < stop <= info.n_samples:
        raise UserError(
            f"preprocess.crop={list(settings.crop)} is not within the trial, which runs from "
            f"{info.tmin:g} to {info.tmax:g} s. Change it, or set it to null."
        )
    return slice(start, stop)


def baseline_slice(settings: PreprocessSettings, info: SignalInfo) -> slice | None:
    """As in MNE, it has the samples at both of its ends."""
    if settings.baseline is None:
        return None
    start, stop = ((time - info.tmin) * info.sfreq for time in settings.baseline)
    samples = slice(max(0, int(np.ceil(start - 1e-6))), min(info.n_samples, int(np.floor(stop + 1e-6)) + 1))
    if not (-1 < start <= stop < info.n_samples + 1 and samples.start < samples.stop):
        raise UserError(
            f"preprocess.baseline={list(settings.baseline)} must be a start and a later end within the "
            f"trial, which runs from {info.tmin:g} to {info.tmax:g} s. Change it, or widen the trial "
            "(dataset.tmin, dataset.tmax) and keep the model's window with preprocess.crop."
        )
    return samples


def power_windows(settings: PreprocessSettings, sfreq: float) -> tuple[int, int]:
    """Length and step of the band-power sub-windows, in samples."""
    return max(2, round(settings.power_window * sfreq)), max(1, round(settings.power_step * sfreq))


def trial_shape(settings: PreprocessSettings, info: SignalInfo) -> tuple[int, ...]:
    """Of a whole trial after the steps that need no fitting. Refuses settings that cannot apply."""
    kept, sfreq = crop_slice(settings, info), settings.sfreq or info.sfreq
    length = resampled_length(kept.stop - kept.start, info.sfreq, sfreq)
    if length < 2:
        raise UserError(
            "The trial has fewer than two samples. Lengthen the window (dataset.tmin, dataset.tmax)."
        )
    _check_bands(settings, sfreq)
    if settings.regress_eog and not info.eog:
        raise UserError(
            "preprocess.regress_eog needs EOG channels, and these trials have none (of the public data "
            "sets, bciciv2a, bciciv2b and liu2024 have). Set it to false."
        )
    if settings.power_bands:
        window, step = power_windows(settings, sfreq)
        if window >= length:
            raise UserError(
                f"preprocess.power_window={settings.power_window:g} s must be shorter than the trial "
                f"({length / sfreq:g} s)."
            )
        length = ((length - 1 - window) // step + 1) * len(settings.power_bands)
    return (*([len(settings.bands)] if settings.bands else []), len(info.eeg), length)


def require_room_for_window(settings: PreprocessSettings, length: int) -> None:
    if settings.window is not None and settings.window > length:
        raise UserError(
            f"preprocess.window={settings.window} is longer than the trial, which has {length} samples. "
            "Shorten it, or set it to null."
        )


def input_spec(settings: PreprocessSettings, info: SignalInfo) -> InputSpec:
    """Before any of preprocess.steps, whose shape is known only once they are fitted."""
    length = trial_shape(settings, info)[-1]
    baseline_slice(settings, info)
    check_cleaning(settings, info)
    if not settings.steps:
        require_room_for_window(settings, length)
    return InputSpec(
        channels=info.eeg,
        n_samples=settings.window or length,
        sfreq=settings.sfreq or info.sfreq,
        n_classes=len(info.classes),
        n_bands=len(settings.bands) if settings.bands else None,
        n_features=len(settings.power_bands) if settings.power_bands else None,
        positions=None if info.positions is None else np.array(info.positions),
        has_graph=settings.graph_edges is not None,
        classes=tuple(info.classes),
        has_holes=settings.alignment != "none" and bool(settings.interpolate or settings.ica != "none"),
    )


def _check_bands(settings: PreprocessSettings, sfreq: float) -> None:
    single = [settings.band] if settings.band else None
    for key, bands in (("band", single), ("bands", settings.bands), ("power_bands", settings.power_bands)):
        for low, high in bands or ():
            if low >= high:
                raise UserError(f"preprocess.{key} has [{low:g}, {high:g}]: the low edge must come first.")
            if high >= sfreq / 2:
                raise UserError(
                    f"preprocess.{key} reaches {high:g} Hz, but at {sfreq:g} Hz a band must end below the "
                    f"Nyquist frequency, {sfreq / 2:g} Hz. Lower the band or raise the rate."
                )
            design = {"band": settings.filter, "bands": settings.bank_filter}.get(key, "")
            if design.startswith("fir") and min(low or high, sfreq / 2 - high) < _FINEST_FIR_HZ:
                raise UserError(
                    f"preprocess.{key} has [{low:g}, {high:g}], but the edges of an FIR filter must lie at "
                    f"least {_FINEST_FIR_HZ:g} Hz from 0 and from the Nyquist frequency. A low edge of 0 "
                    "makes a low-pass."
                )
    if not settings.power_bands:
        return
    for key, unset in (("bands", "null"), ("window", "null"), ("alignment", "none")):
        if getattr(settings, key) not in (None, "none"):
            raise UserError(
                f"preprocess.{key} needs signals, which preprocess.power_bands replaces. "
                f"Set preprocess.{key}={unset} or preprocess.power_bands=null."
            )
    spacing = sfreq / min(power_windows(settings, sfreq)[0], round(sfreq))
    for low, high in settings.power_bands:
        if np.floor(high / spacing + 1e-9) - np.ceil(low / spacing - 1e-9) < 1:
            raise UserError(
                f"preprocess.power_bands has [{low:g}, {high:g}], too narrow for a spectrum in steps "
                f"of {spacing:g} Hz. Widen it."
            )


@dataclass(frozen=True)
class Windows:
    """Sliding windows. They are cut from trials that are already split, so none straddles a split."""

    length: int
    stride: int
    count: int  # per trial

    @classmethod
    def of(cls, settings: PreprocessSettings, n_samples: int) -> Self:
        length = settings.window or n_samples
        stride = settings.stride or length
        return cls(length, stride, (n_samples - length) // stride + 1)

    def cut(self, x: np.ndarray) -> np.ndarray:
        """(trials, ..., samples) to (trials x count, ..., length), a trial's windows together."""
        windows = sliding_window_view(x, self.length, axis=-1)[..., :: self.stride, :]
        return np.moveaxis(windows, -2, 1).reshape(-1, *x.shape[1:-1], self.length).copy()

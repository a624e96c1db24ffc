"""Trials as a caller has them, checked and brought to a decoder's channels and rate."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from mibci.data.channels import find_channels
from mibci.data.own.read.units import channel_amplitudes, likely_unit, median_amplitude
from mibci.data.signal import SignalInfo, resample
from mibci.errors import UserError
from mibci.preprocessing.eog import require_both_signals


def conformed(
    trials: Any, info: SignalInfo, channels: Sequence[str] | None, sfreq: float | None
) -> tuple[np.ndarray, bool]:
    """(trials, channels, samples) as `info` describes them, and whether one trial was given on its own."""
    if hasattr(trials, "get_data"):
        if channels is not None or sfreq is not None:
            raise UserError("MNE Epochs carry their channels and rate. Leave out `channels` and `sfreq`.")
        trials, sfreq = _from_epochs(trials, info), trials.info["sfreq"]
    rate = info.sfreq if sfreq is None else sfreq
    if not 0 < rate < 1e6:
        raise UserError(f"sfreq must be a sampling rate in Hz, not {rate}.")
    try:
        signals = np.asarray(trials, dtype=np.float32)
    except (TypeError, ValueError) as error:
        raise UserError(f"The trials must be an array of numbers, or MNE Epochs: {error}") from error
    _check_shape(signals.shape, len(info.channels if channels is None else channels), rate, info)
    single = signals.ndim == 2
    signals = signals[None] if single else signals
    if channels is not None:
        signals = signals[:, find_channels(info.channels, list(channels), "The input")]
    if not len(signals):
        return signals, False
    _check_values(signals, info)
    # Rounding at two rates can differ by a sample.
    signals = resample(np.ascontiguousarray(signals), rate, info.sfreq)[..., : info.n_samples]
    return np.pad(signals, [(0, 0), (0, 0), (0, info.n_samples - signals.shape[-1])], "edge"), single


def _from_epochs(epochs: Any, info: SignalInfo) -> np.ndarray:
    if not hasattr(epochs, "events"):
        raise UserError("Cut the recording into mne.Epochs first, or use `mibci predict` on its file.")
    rate = epochs.info["sfreq"]
    first, length = round((info.tmin - epochs.tmin) * rate), round((info.tmax - info.tmin) * rate)
    if first < 0 or first + length > len(epochs.times):
        raise UserError(
            f"The epochs run from {epochs.tmin:g} to {epochs.tmax:g} s, and the decoder needs "
            f"{info.tmin:g} to {info.tmax:g} s. Cut them again."
        )
    rows = find_channels(info.channels, epochs.ch_names, "The input")
    return epochs.get_data(picks=rows)[..., first : first + length] * 1e6


def _check_shape(shape: tuple[int, ...], n_channels: int, rate: float, info: SignalInfo) -> None:
    wanted = (n_channels, round((info.tmax - info.tmin) * rate))
    if len(shape) in (2, 3) and shape[-2:] == wanted:
        return
    if len(shape) not in (2, 3):
        remedy = "Give (trials, channels, samples), or (channels, samples)."
    elif shape[-2:] == wanted[::-1]:
        remedy = "Swap the last two axes."
    elif shape[-2] != n_channels:
        remedy = f"Give {', '.join(info.channels)} in this order, or name every row with `channels`."
    else:
        remedy = (
            f"Cut from {info.tmin:g} s after the cue up to but not including {info.tmax:g} s, and pass "
            f"`sfreq` if the rate is not {rate:g} Hz."
        )
    raise UserError(f"The decoder takes trials of shape {wanted}, and got an array of {shape}. {remedy}")


def _check_values(signals: np.ndarray, info: SignalInfo) -> None:
    if (missing := ~np.isfinite(signals).all(axis=-1)).any():
        trial, channel = np.argwhere(missing)[0]
        where = f" of the trial at index {trial}" * (len(signals) > 1)
        raise UserError(f"There are NaN or infinite values in {info.channels[channel]}{where}.")
    require_both_signals(signals, info.eog)
    amplitude = median_amplitude(channel_amplitudes(signals[:, : len(info.eeg)]))
    size = f"The signal varies by {amplitude:.2g}, where EEG in microvolts varies by 1 to 100"
    if likely_unit(amplitude) == "V":
        raise UserError(f"{size}. If it is in volts, multiply it by 1e6.")
    if likely_unit(amplitude) == "mV":
        warnings.warn(f"{size}. If it is in millivolts, multiply it by 1000.", stacklevel=4)

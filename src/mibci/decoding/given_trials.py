"""The arrays or Epochs that a caller gives a Decoder or a Classifier, checked and brought to microvolts."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from mibci.data.channels import find_channels, is_eog
from mibci.data.own.read.units import MICROVOLTS, channel_amplitudes, likely_unit, median_amplitude
from mibci.data.signal import SignalInfo, resample
from mibci.errors import UserError
from mibci.preprocessing.eog import require_both_signals

_TOO_LARGE = 1000.0  # microvolts: the weakest EEG, if it is in nanovolts
_UNIT_NAMES = {"V": "volts", "mV": "millivolts", "uV": "microvolts", "nV": "nanovolts"}


def conformed(
    trials: Any, info: SignalInfo, channels: Sequence[str] | None, sfreq: float | None
) -> tuple[np.ndarray, bool]:
    """(trials, channels, samples) as `info` describes them, and whether one trial was given on its own."""
    if hasattr(trials, "get_data"):
        if channels is not None or sfreq is not None:
            raise UserError("MNE Epochs carry their channels and rate. Leave out `channels` and `sfreq`.")
        trials, sfreq = _cut_from_epochs(trials, info), trials.info["sfreq"]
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


def _cut_from_epochs(epochs: Any, info: SignalInfo) -> np.ndarray:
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
    if (unit := likely_unit(amplitude)) != "uV":
        raise UserError(
            f"The signal varies by {amplitude:.2g}, where EEG in microvolts varies by 1 to 100. If it is in "
            f"{_UNIT_NAMES[unit]}, multiply it by {MICROVOLTS[unit]:.0f}."
        )


@dataclass(frozen=True)
class Layout:
    """What `predict` must be given as `fit` was."""

    channels: tuple[str, ...]
    sfreq: float
    n_samples: int
    tmin: float | None  # an array has none
    eog: tuple[str, ...] = ()  # the last of `channels`, if they are to be regressed out
    bad: tuple[str, ...] = ()  # those that Epochs mark so


def training_trials(
    X: Any,
    sfreq: float | None,
    channels: Sequence[str] | None,
    with_eog: bool = False,
    with_bad: bool = False,
) -> tuple[np.ndarray, Layout]:
    """(trials, channels, samples) in microvolts."""
    if sfreq is not None and not (isinstance(sfreq, Real) and 0 < sfreq < 1e6):
        raise UserError(f"sfreq must be a sampling rate in Hz, not {sfreq!r}.")
    names = None if channels is None else _names(channels)
    if parts := _epochs_in(X):
        first = parts[0]
        rate = float(first.info["sfreq"] if sfreq is None else sfreq)
        names = names or _good_eeg(first, with_bad)
        names, eog = _eog_last(first, names) if with_eog else (names, ())
        layout = Layout(names, rate, len(first.times), float(first.tmin), eog, marked_bad(X))
        return _checked(_from_epochs(parts, layout), layout, "V"), layout
    signals = _from_array(X)
    if sfreq is None:
        raise UserError("An array has no sampling rate. Give it, as in Classifier(..., sfreq=250).")
    names = names or tuple(str(row + 1) for row in range(signals.shape[1]))
    layout = Layout(names, float(sfreq), signals.shape[2], None, _trailing_eog(names) if with_eog else ())
    return _checked(signals, layout, "uV"), layout


def later_trials(X: Any, layout: Layout) -> np.ndarray:
    if parts := _epochs_in(X):
        return _checked(_from_epochs(parts, layout), layout, "V")
    return _checked(_from_array(X), layout, "uV")


def labels_of(y: Any, n_trials: int) -> np.ndarray:
    if y is None:
        raise UserError("y is missing. Give a label per trial, such as epochs.events[:, 2].")
    labels = np.asarray(y)
    if labels.shape not in ((n_trials,), (n_trials, 1)):
        raise UserError(f"y has shape {labels.shape}. Give one label for each of the {n_trials} trials of X.")
    return labels.ravel()


def numbered_labels(y: Any, n_trials: int) -> tuple[np.ndarray, np.ndarray]:
    """The sorted classes, and each trial's index into them."""
    labels = labels_of(y, n_trials)
    try:
        if (missing := labels != labels).any():
            raise UserError(f"y is NaN at index {missing.argmax()}. Leave out the trials without a label.")
        classes, numbers = np.unique(labels, return_inverse=True)
    except TypeError as error:
        raise UserError("y has missing labels, or labels of several types. Give all one type.") from error
    if len(classes) < 2:
        raise UserError(f"y has one class, {classes[0]}. Give trials of two or more.")
    if len(classes) == n_trials > 2:
        raise UserError("Every trial has another label. Give classes in y, not a continuous target.")
    return classes, numbers


def _names(channels: Sequence[str]) -> tuple[str, ...]:
    names = tuple(channels) if np.ndim(channels) == 1 else ()
    if not names or not all(isinstance(name, str) for name in names):
        raise UserError(f"channels must be a list of names, such as ['C3', 'Cz', 'C4'], not {channels!r}.")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise UserError(f"channels names {', '.join(twice)} twice. Give each row a name of its own.")
    return tuple(map(str, names))


def _epochs_in(X: Any) -> list[Any]:
    """Empty for an array. scikit-learn's splitters turn Epochs into a list of Epochs of one trial each."""
    parts = list(X) if isinstance(X, list | tuple) else [X]
    if not all(hasattr(part, "ch_names") for part in parts):
        return []
    if not all(hasattr(part, "events") for part in parts):
        raise UserError(f"X is MNE's {type(parts[0]).__name__}. Cut the recording into mne.Epochs first.")
    return parts


def marked_bad(X: Any) -> tuple[str, ...]:
    """The channels that Epochs mark so. An array has no marks."""
    return tuple(dict.fromkeys(name for epochs in _epochs_in(X) for name in epochs.info["bads"]))


def _good_eeg(epochs: Any, with_bad: bool) -> tuple[str, ...]:
    kinds = zip(epochs.ch_names, epochs.get_channel_types(), strict=True)
    names = tuple(
        name for name, kind in kinds if kind == "eeg" and (with_bad or name not in epochs.info["bads"])
    )
    if not names:
        raise UserError("The Epochs have no good channel of type eeg. Name those to use in `channels`.")
    return names


def _eog_last(epochs: Any, names: tuple[str, ...]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The channels with the EOG at their end, and that EOG: those among `names`, or else all good ones."""
    kinds = dict(zip(epochs.ch_names, epochs.get_channel_types(), strict=True))
    chosen = [epochs.ch_names[row] for row in find_channels(names, epochs.ch_names, "X")]
    good = [name for name in kinds if name not in epochs.info["bads"]]
    named, present = ([name for name in some if is_eog(name, kinds[name])] for some in (chosen, good))
    eog = tuple(named or present)
    eeg = tuple(name for name, own in zip(names, chosen, strict=True) if own not in eog)
    if not (eeg and eog):
        raise UserError(
            "preprocess.regress_eog and ica=eog need EEG and EOG channels, and this finds no "
            f"{'EOG' if eeg else 'EEG'} among {', '.join(good if eeg else chosen)}. Keep the EOG in the "
            "Epochs, and mark it with epochs.set_channel_types({NAME: 'eog'})."
        )
    return (*eeg, *eog), eog


def _trailing_eog(names: tuple[str, ...]) -> tuple[str, ...]:
    eog = tuple(filter(is_eog, names))
    if not (0 < len(eog) < len(names) and names[-len(eog) :] == eog):
        raise UserError(
            "preprocess.regress_eog and ica=eog need `channels` to list the EEG channels and then the EOG "
            "channels, with EOG in their names, as in ['C3', 'Cz', 'C4', 'HEOG', 'VEOG']."
        )
    return eog


def _from_epochs(parts: list[Any], layout: Layout) -> np.ndarray:
    arrays = []
    for epochs in parts:
        if not np.isclose(rate := epochs.info["sfreq"], layout.sfreq):
            raise UserError(
                f"The Epochs are at {rate:g} Hz, and the classifier's sfreq is {layout.sfreq:g} Hz. Resample "
                "them, or fit on them without `sfreq`."
            )
        moved = layout.tmin is not None and abs(epochs.tmin - layout.tmin) > 0.5 / rate
        if moved or len(epochs.times) != layout.n_samples:
            start = "" if layout.tmin is None else f" from {layout.tmin:g} s"
            raise UserError(
                f"The Epochs have {len(epochs.times)} samples from {epochs.tmin:g} s, and the classifier "
                f"takes {layout.n_samples}{start}. Cut them as the training trials were."
            )
        rows = find_channels(layout.channels, epochs.ch_names, "X")
        arrays.append((epochs.get_data(picks=rows, verbose="error") * MICROVOLTS["V"]).astype(np.float32))
    return np.concatenate(arrays)


def _from_array(X: Any) -> np.ndarray:
    try:
        signals = np.asarray(X).astype(np.float32, casting="same_kind", copy=False)
    except (TypeError, ValueError) as error:
        raise UserError(
            "X must be MNE Epochs, or an array of real numbers with trials of equal length."
        ) from error
    if signals.ndim != 3:
        raise UserError(
            f"X has shape {signals.shape}. Give (trials, channels, samples); for one trial, X[None]."
        )
    return signals


def _checked(signals: np.ndarray, layout: Layout, unit: str) -> np.ndarray:
    """`unit` is the one that the caller's numbers were taken to be in."""
    if not signals.size:
        raise UserError(f"X is empty: its shape is {signals.shape}. Give (trials, channels, samples).")
    if signals.shape[1] != len(layout.channels):
        swapped = signals.shape[2] == len(layout.channels)
        raise UserError(
            f"X has {signals.shape[1]} channels, and the classifier takes {len(layout.channels)}. "
            + ("Swap the last two axes." if swapped else f"Give {', '.join(layout.channels)} in this order.")
        )
    if signals.shape[2] != layout.n_samples:
        raise UserError(
            f"X has {signals.shape[2]} samples per trial, and the classifier takes {layout.n_samples}. Cut "
            "them as the training trials were."
        )
    if (missing := ~np.isfinite(signals).all(axis=-1)).any():
        trial, channel = np.argwhere(missing)[0]
        raise UserError(
            f"X has NaN or infinite values in channel {layout.channels[channel]} of the trial at index "
            f"{trial}. Leave out or repair such trials."
        )
    require_both_signals(signals, layout.eog)
    eeg = signals[:, : len(layout.channels) - len(layout.eog)]
    _require_size_of_eeg(median_amplitude(channel_amplitudes(eeg)), unit)
    return signals


def _require_size_of_eeg(microvolts: float, unit: str) -> None:
    """Nothing is rescaled on a guess, which could fall one way for `fit` and another for `predict`."""
    if likely_unit(microvolts) == "uV" and microvolts < _TOO_LARGE:
        return
    factor = 1000.0 ** round(np.log10(10 / microvolts) / 3)
    seeming = [
        name for key, name in _UNIT_NAMES.items() if np.isclose(MICROVOLTS[key] / MICROVOLTS[unit], factor)
    ]
    remedy = (
        f"Give epochs.copy().apply_function(lambda x: x * {factor:g})."
        if unit == "V"
        else f"Multiply X by {factor:g}; in a MOABB evaluation, multiply dataset.unit_factor by that."
    )
    raise UserError(
        f"Read as {_UNIT_NAMES[unit]}, X varies by {microvolts:.2g} uV, where EEG varies by about 1 to 100. "
        + "".join(f"It seems to be in {name}. " for name in seeming)
        + remedy
    )

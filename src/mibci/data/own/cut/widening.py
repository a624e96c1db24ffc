"""The margins of a file's trials."""

from dataclasses import replace

import numpy as np

from mibci.data.margins import Reach, Widened
from mibci.data.own.limits import check_values
from mibci.data.own.recording import Recording
from mibci.data.shared_signal import SAMPLES, phases_of, shared_signal
from mibci.errors import UserError


def widened(recording: Recording, samples: np.ndarray, tmin: float, reach: Reach) -> Widened:
    """For the trials cued at `samples`, or in the epochs of those numbers."""
    size = len(samples) * len(recording.channels) * max(reach.total, reach.n_samples)
    check_values(f"The trials of {recording.path.name}, with preprocess.margin,", size)
    if recording.epoched:
        return _of_epochs(recording, samples, tmin, reach)
    starts, end = (samples + round(tmin * reach.rate)).tolist(), recording.signals.shape[1]
    bounds = [(start, *reach.bounds(start, 0, end, recording.gaps)) for start in starts]
    return Widened.cut(reach, ((recording.signals[:, low:high], low, start) for start, low, high in bounds))


def _of_epochs(recording: Recording, numbers: np.ndarray, tmin: float, reach: Reach) -> Widened:
    own, rate, n_samples = recording.tmin or 0.0, reach.rate, recording.signals.shape[-1]
    start = round((tmin - own) * rate)
    if start < reach.before or start - reach.before + reach.total > n_samples:
        first = tmin - reach.before / rate
        raise UserError(
            f"{recording.path.name} holds cut trials from {own:g} to {own + n_samples / rate:g} s, and "
            f"preprocess.margin needs signal from {first:g} to {first + reach.total / rate:g} s. Use the "
            "continuous recording or longer trials; in training, a lower preprocess.margin or a narrower "
            "window (dataset.tmin, dataset.tmax) will do too."
        )
    trials = Widened.cut(reach, ((recording.signals[number], 0, start) for number in numbers))
    chain, origin = _chains_of(np.nan_to_num(recording.eeg), rate)
    return replace(trials, spans=np.c_[chain[numbers], trials.spans[:, 1:] + origin[numbers, None] / rate])


def _chains_of(epochs: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Epochs that were cut from one recording can overlap: each one's chain, and its first sample in it."""
    chain, origin = np.arange(len(epochs)), np.zeros(len(epochs))
    pairs, _ = shared_signal({SAMPLES: phases_of(epochs, rate)[SAMPLES]}, rate, np.zeros(len(epochs), int))
    for first, second, lag in zip(*pairs, strict=True):
        if (moved := chain == chain[second])[first]:
            continue
        origin[moved] += origin[first] + lag - origin[second]
        chain[moved] = chain[first]
    return chain, origin

"""Checks on cut trials: flat or odd channels, and repeats."""

from collections.abc import Sequence
from hashlib import blake2b

import numpy as np

from mibci.data.own.cut.cutting import FileTrials
from mibci.data.own.read.units import channel_amplitudes, median_amplitude
from mibci.errors import UserError

_ODD_RATIO = 200  # amplitudes further apart than this suggest different units


def check_signals(trials: FileTrials) -> FileTrials:
    """Leave out trials without any signal, and name flat channels and channels of another scale."""
    if not len(trials.signals):
        return trials
    flat = np.ptp(trials.eeg, axis=-1) == 0  # (trials, channels)
    if flat.all():
        raise UserError(
            f"Every channel of {trials.path.name} is flat in every trial. Check dataset.channels."
        )
    dead = flat.all(axis=1)
    trials, flat, names = (
        trials.without(dead, "every channel is flat"),
        flat[~dead],
        np.array(trials.channels[: flat.shape[1]]),
    )
    always = flat.all(axis=0)
    if always.any():
        trials = trials.noting(
            f"flat, but kept unless dataset.channels leaves them out: {', '.join(names[always])}"
        )
    if (sometimes := flat.any(axis=0) & ~always).any():
        trials = trials.noting(
            f"flat in {flat[:, sometimes].any(axis=1).sum()} trials: {', '.join(names[sometimes])}"
        )
    amplitudes = channel_amplitudes(trials.eeg)
    usual = median_amplitude(amplitudes)
    odd = (amplitudes > usual * _ODD_RATIO) | ((amplitudes > 0) & (amplitudes < usual / _ODD_RATIO))
    if odd.any():
        trials = trials.noting(f"far larger or smaller than the other channels: {', '.join(names[odd])}")
    return trials


def scale_notes(files: Sequence[FileTrials]) -> list[str]:
    sizes = [(median_amplitude(channel_amplitudes(file.eeg)), file.path.name) for file in files]
    (low, small), (high, large) = min(sizes), max(sizes)
    if 0 < low * _ODD_RATIO < high:
        return [f"The signal of {large} is {high / low:,.0f} times that of {small}: check their units."]
    return []


def without_repeats(trials: FileTrials) -> FileTrials:
    """A trial that a file repeats would count twice in a score."""
    first: dict[bytes, int] = {}
    rows = [first.setdefault(blake2b(trial.tobytes()).digest(), row) for row, trial in enumerate(trials.eeg)]
    return trials.without(np.arange(len(rows)) != rows, "a copy of an earlier trial")

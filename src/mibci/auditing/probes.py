"""The seven probes: what each may see of a data set, or why it cannot run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mibci.auditing.features import local_power, rhythm_power, slow_activity, spectrum, waveform
from mibci.auditing.scalp import Scalp
from mibci.auditing.suspects import CUE_SECONDS, MU, RHYTHMS, SLOW_HZ
from mibci.data.signal import SignalInfo

_CUE_HZ = 12.0  # an evoked response's main waves
_MUSCLE_HZ, _LEAST_MUSCLE_WIDTH = (40.0, 100.0), 5.0
_USABLE_SHARE = 0.45  # of the rate; above it lies the anti-aliasing filter
_LEAST_SECONDS = 0.2
_RESAMPLING_REACH = 10  # samples, at the lower rate, over which resampling spreads an event


class Unsupported(Exception):
    """The data cannot support a probe. The text says why."""


@dataclass(frozen=True)
class Recorded:
    """What there is to look at."""

    info: SignalInfo  # of the trials, with any EOG and any signal before the window
    window: tuple[float, float]  # the seconds from the cue that the model is given
    eog_moves: bool
    eog_refusal: str = ""  # why the EOG that there is could not be loaded

    @property
    def scalp(self) -> Scalp:
        return Scalp.of(self.info)

    @property
    def eeg(self) -> list[int]:
        return list(range(len(self.info.eeg)))

    @property
    def highest(self) -> float:
        return _USABLE_SHARE * min(self.info.sfreq, self.info.recorded_sfreq or np.inf)


@dataclass(frozen=True)
class Sight:
    """A probe's features, from the trials of one session."""

    sees: str
    window: tuple[float, float]
    channels: list[int]
    measure: Callable[[np.ndarray], np.ndarray]

    def features(self, trials: np.ndarray, info: SignalInfo) -> np.ndarray:
        start, stop = (max(0, round((time - info.tmin) * info.sfreq)) for time in self.window)
        return self.measure(trials[:, self.channels, start:stop]).reshape(len(trials), -1)


def eyes(recorded: Recorded) -> Sight:
    info, scalp = recorded.info, recorded.scalp
    if recorded.eog_moves:
        channels = list(range(len(info.eeg), len(info.channels)))
        pairs = [(a, b) for a in channels for b in channels if a < b]
    elif channels := scalp.frontal:
        pairs = scalp.across(channels)
    else:
        eog = "the EOG is flat or empty" if info.eog else "there is no EOG"
        eog = "the EOG could not be loaded" if recorded.eog_refusal else eog
        raise Unsupported(f"{eog}, and no channel {'is' if scalp.known else 'is known to be'} frontal")
    left, right = ([channels.index(pair[side]) for pair in pairs] for side in (0, 1))

    def measure(x: np.ndarray) -> np.ndarray:
        traces = np.concatenate([x, x[:, left] - x[:, right]], axis=1)
        return slow_activity(traces, info.sfreq)

    what = f"{_named(info, channels)}{' and their differences' * bool(pairs)}, below {SLOW_HZ:g} Hz"
    return _sight(what, recorded.window, channels, measure)


def slow(recorded: Recorded) -> Sight:
    return _sight(
        f"all EEG below {SLOW_HZ:g} Hz",
        recorded.window,
        recorded.eeg,
        lambda x: slow_activity(x, recorded.info.sfreq),
    )


def cue(recorded: Recorded) -> Sight:
    info = recorded.info
    window = max(0.0, info.tmin), min(CUE_SECONDS, info.tmax)
    if window[1] - window[0] < _LEAST_SECONDS:
        raise Unsupported(f"the trials do not hold the first {CUE_SECONDS:g} s after the cue")
    what = f"the waveform of all EEG below {_CUE_HZ:g} Hz"
    return _sight(what, window, recorded.eeg, lambda x: waveform(x, info.sfreq, _CUE_HZ))


def before_cue(recorded: Recorded) -> Sight:
    info = recorded.info
    lower = min(info.sfreq, info.recorded_sfreq or np.inf)
    stop = min(info.tmax, -_RESAMPLING_REACH / lower if info.recorded_sfreq else 0.0)
    if stop - info.tmin < _LEAST_SECONDS - 1 / info.sfreq:
        raise Unsupported(f"the data hold less than {_LEAST_SECONDS:g} s before the cue")

    def measure(x: np.ndarray) -> np.ndarray:
        return np.concatenate([slow_activity(x, info.sfreq), rhythm_power(x, info.sfreq)], axis=-1)

    what = f"all EEG below {SLOW_HZ:g} Hz, and its mu and beta power"
    return Sight(_during(what, (info.tmin, stop)), (info.tmin, stop), recorded.eeg, measure)


def muscle(recorded: Recorded) -> Sight:
    info, band = recorded.info, (_MUSCLE_HZ[0], min(_MUSCLE_HZ[1], recorded.highest))
    if band[1] - band[0] < _LEAST_MUSCLE_WIDTH:
        raise Unsupported(f"the sampling rate leaves nothing above {band[0]:g} Hz")
    rim = recorded.scalp.rim
    where = f"the rim ({_named(info, rim)})" if rim else "all EEG, for want of a rim"
    return _sight(
        f"power from {band[0]:g} to {band[1]:.0f} Hz at {where}",
        recorded.window,
        rim or recorded.eeg,
        lambda x: local_power(spectrum(x, info.sfreq, band)),
    )


def rhythms(recorded: Recorded) -> Sight:
    info, scalp = recorded.info, recorded.scalp
    if scalp.known and not scalp.motor:
        raise Unsupported("no channel lies over the motor cortex")
    if recorded.highest < MU[1]:
        raise Unsupported("the sampling rate is too low for the mu rhythm")
    where = _named(info, scalp.motor) if scalp.motor else "all EEG, since no channel's place is known"
    return _sight(
        f"mu and beta power ({RHYTHMS[0]:g} to {RHYTHMS[1]:g} Hz) at {where}",
        (max(recorded.window[0], CUE_SECONDS), recorded.window[1]),
        scalp.motor or recorded.eeg,
        lambda x: rhythm_power(x, info.sfreq),
    )


ON_SIGNAL = {probe.__name__: probe for probe in (eyes, slow, cue, before_cue, muscle, rhythms)}
ORDER_SEES = "no signal: the trial's place, its run and the two labels before it"


def _sight(
    what: str, window: tuple[float, float], channels: list[int], measure: Callable[[np.ndarray], np.ndarray]
) -> Sight:
    if window[1] - window[0] < _LEAST_SECONDS:
        raise Unsupported(f"the window leaves it less than {_LEAST_SECONDS:g} s")
    return Sight(_during(what, window), window, channels, measure)


def _during(what: str, window: tuple[float, float]) -> str:
    return f"{what}, from {round(window[0], 2):g} to {round(window[1], 2):g} s"


def _named(info: SignalInfo, channels: Sequence[int]) -> str:
    return (
        ", ".join(info.channels[i] for i in channels) if len(channels) <= 8 else f"{len(channels)} channels"
    )

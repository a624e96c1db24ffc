"""The probes of the signal: where, when and what each measures, or why it cannot run."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.fft import dct, idct, rfft, rfftfreq
from scipy.signal.windows import tukey

from mibci.data.channels import channel_key, standard_positions
from mibci.data.signal import SignalInfo
from mibci.preprocessing.fitted import whitening
from mibci.settings import Band

# By probe: what it reads, as the findings say it.
SUSPECTS = {
    "eyes": "the eyes",
    "slow": "slow activity",
    "cue": "the cue's first half second",
    "before_cue": "the time before the cue",
    "muscle": "muscle",
    "order": "the order of the trials",
}
PROBES = (*SUSPECTS, "rhythms")

# Where the suspects end and the rhythms begin. The retraining shares these.
SLOW_HZ = 4.0
MU, BETA = (8.0, 13.0), (13.0, 30.0)
RHYTHMS = (MU[0], BETA[1])
CUE_SECONDS = 0.5

_TEN_FIVE = re.compile(
    r"(N|FP|AFP|AF|AFF|F|FFC|FFT|FC|FT|FCC|FTT|C|T|CCP|TTP|CP|TP|CPP|TPP|P|PPO|PO|POO|O|OI|I)(Z|\d\d?)H?"
)
_MOTOR_ROWS = ("FC", "FCC", "C", "CCP", "CP")
_FOREHEAD_ROWS = ("N", "FP", "AFP", "AF")
_EDGE_ROWS = ("N", "FP", "O", "OI", "I")
# A channel that has a position but no standard name counts as the nearest of these.
_GRID = (
    "Fp1 Fpz Fp2 AF7 AF3 AFz AF4 AF8 F9 F7 F5 F3 F1 Fz F2 F4 F6 F8 F10 "
    "FT9 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 FT10 T9 T7 C5 C3 C1 Cz C2 C4 C6 T8 T10 "
    "TP9 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 TP10 P9 P7 P5 P3 P1 Pz P2 P4 P6 P8 P10 "
    "PO7 PO3 POz PO4 PO8 O1 Oz O2 Iz"
)

_CUE_HZ = 12.0  # an evoked response's main waves
_MUSCLE_HZ, _LEAST_MUSCLE_WIDTH = (40.0, 100.0), 5.0
_USABLE_SHARE = 0.45  # of the rate; above it lies the anti-aliasing filter
_LEAST_SECONDS = 0.2
_RESAMPLING_REACH = 10  # samples, at the lower rate, over which resampling spreads an event

_MOST_VALUES = 2048  # of a trial's waveforms; beyond that, their fastest components go
_LEAST_POINTS = 4
_MAINS_HZ, _MAINS_REACH_HZ = (50.0, 60.0), 2.0
_SHRINKAGE = 0.01
_TINY = 1e-12


@dataclass(frozen=True)
class Site:
    row: str
    column: int  # 0 on the midline, odd on the left, and rising outwards

    @classmethod
    def named(cls, name: str) -> Self | None:
        """A bipolar trace, such as C3-P3, lies at its first electrode."""
        match = _TEN_FIVE.fullmatch(channel_key(name).split("-")[0].strip())
        if match is None:
            return None
        site = cls(match[1], 0 if match[2] == "Z" else int(match[2]))
        return site if site.column <= (6 if site.row in _MOTOR_ROWS else 10) else None


@dataclass(frozen=True)
class Scalp:
    """Its properties are indices of EEG channels."""

    sites: tuple[Site | None, ...]

    @classmethod
    def of(cls, info: SignalInfo) -> Self:
        sites = [Site.named(name) for name in info.eeg]
        if all(sites):
            return cls(tuple(sites))
        if info.positions is not None:
            grid = _GRID.split()
            offsets = np.array(info.positions)[:, None] - np.asarray(standard_positions(grid))
            return cls(tuple(Site.named(grid[i]) for i in np.linalg.norm(offsets, axis=-1).argmin(axis=1)))
        # Some caps number their electrodes A1 to D32, and their C3 is not the standard one.
        lettered = any(re.fullmatch(r"[BC](1[1-9]|[23]\d)", channel_key(name)) for name in info.eeg)
        return cls(tuple(None if lettered else site for site in sites))

    @property
    def known(self) -> bool:
        return any(self.sites)

    @property
    def motor(self) -> list[int]:
        return [i for i, site in enumerate(self.sites) if site and site.row in _MOTOR_ROWS]

    @property
    def frontal(self) -> list[int]:
        """The forehead and the temples, or else the whole frontal row."""
        row = {i: site for i, site in enumerate(self.sites) if site and site.row in ("F", "AFF")}
        forehead = [i for i, site in enumerate(self.sites) if site and site.row in _FOREHEAD_ROWS]
        return sorted(forehead + [i for i, site in row.items() if site.column >= 7]) or list(row)

    @property
    def rim(self) -> list[int]:
        return [
            i
            for i, site in enumerate(self.sites)
            if site and (site.column >= 7 or site.row in _EDGE_ROWS or site.row == "T")
        ]

    def across(self, channels: list[int]) -> list[tuple[int, int]]:
        """Each left one of these channels with its mirror image on the right."""
        index = {site: i for i in channels if (site := self.sites[i])}
        mirrors = {i: Site(site.row, site.column + 1) for site, i in index.items() if site.column % 2}
        return [(i, index[mirror]) for i, mirror in mirrors.items() if mirror in index]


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


def waveform(x: np.ndarray, sfreq: float, below: float) -> np.ndarray:
    """(trials, channels, points + 1): each trace's course below a frequency about its mean, then that mean.

    The mean holds a gaze that outlasts the window. It stands apart, so that a drift spoils only it.
    """
    length = x.shape[-1]
    points = min(int(2 * below * length / sfreq), max(_LEAST_POINTS, _MOST_VALUES // x.shape[1]), length)
    cosines = dct(x - x[..., :1], norm="ortho")[..., : max(2, points)]
    cosines[..., 0] = 0
    return np.concatenate([idct(cosines, norm="ortho"), x.mean(axis=-1, keepdims=True)], axis=-1)


def slow_activity(x: np.ndarray, sfreq: float) -> np.ndarray:
    """The slow waveform with its log power, which shows what is not locked to the cue, such as blinks."""
    course = waveform(x, sfreq, SLOW_HZ)
    power = np.mean(course[..., :-1] ** 2, axis=-1, keepdims=True)
    return np.concatenate([course, np.log(power + _TINY)], axis=-1)


def spectrum(x: np.ndarray, sfreq: float, band: Band) -> np.ndarray:
    """The Fourier coefficients in a band, without mains. The taper keeps slow activity out of them."""
    frequencies = rfftfreq(x.shape[-1], 1 / sfreq)
    hum = np.any([np.abs(frequencies - mains) <= _MAINS_REACH_HZ for mains in _MAINS_HZ], axis=0)
    taper = tukey(x.shape[-1], min(1.0, sfreq / x.shape[-1])).astype(np.float32)  # half a second at each end
    level = x - x[..., :1]
    inside = (frequencies >= band[0]) & (frequencies < band[1]) & ~hum
    return rfft((level - level.mean(axis=-1, keepdims=True)) * taper)[..., inside]


def rhythm_power(x: np.ndarray, sfreq: float) -> np.ndarray:
    """(trials, channels, 2): the local power of mu and of beta."""
    return np.concatenate([local_power(spectrum(x, sfreq, band)) for band in (MU, BETA)], axis=-1)


def local_power(coefficients: np.ndarray) -> np.ndarray:
    """(trials, channels, 1): log power, whitened over these trials to take out what channels share."""
    products = np.tensordot(coefficients, coefficients.conj(), ([0, 2], [0, 2])).real
    local = whitening(products.astype(np.float64), _SHRINKAGE) @ coefficients
    return np.log(np.sum(np.abs(local) ** 2, axis=-1, keepdims=True) + _TINY)

"""Simulated motor imagery: rhythms and 1/f activity of dipoles in a spherical head, and any confounds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from zlib import crc32

import numpy as np

from mibci.data.channels import find_channels, standard_name, standard_positions
from mibci.data.choices import choose_classes, choose_window, require_margins_within, window_samples
from mibci.data.own.limits import MAX_VALUES
from mibci.data.signal import Reach, Widened, resample, resampled_length
from mibci.data.source import Source
from mibci.data.trials import Trials, TrialTable
from mibci.errors import UserError

CHANNELS = ("FC3", "FCz", "FC4", "C5", "C3", "Cz", "C4", "C6", "CP3", "CPz", "CP4", "Pz")
RATE = 250.0
TRIAL = (-3.0, 7.0)  # seconds from the cue; every window is cut from this one stretch
IMAGERY = (0.0, 5.0)

# The electrode above each rhythmic source. The last is visual alpha, which no task changes.
RHYTHMS = ("C3", "C4", "Cz", "C5", "C6", "POz")
# The share of the desynchronisation that each source shows. Below zero, the rhythm grows.
RESPONSES = {
    "left_hand": (0.15, 1.0, 0.0, 0.0, 0.0, 0.0),
    "right_hand": (1.0, 0.15, 0.0, 0.0, 0.0, 0.0),
    "feet": (-0.2, -0.2, 1.0, 0.0, 0.0, 0.0),
    "tongue": (-0.3, -0.3, 0.0, 0.9, 0.9, 0.0),
}
_RHYTHM_MICROVOLTS = np.array([7.0, 7.0, 6.0, 4.5, 4.5, 7.0])  # of mu or alpha, right above the source
_BACKGROUND_SOURCES = 24
_HEAD_CENTRE = np.array([0.0, 0.015, 0.045])  # metres, in MNE's head frame
_ECCENTRICITY = 0.62  # deeper than the cortex, which stands in for the blur of the skull
_TIMES = np.arange(TRIAL[0] * RATE, TRIAL[1] * RATE) / RATE
_FREQUENCIES = np.fft.rfftfreq(len(_TIMES), 1 / RATE)


Confound = Literal["eyes", "slow", "cue", "before_cue", "muscle", "order"]
EOG = ("HEOG", "VEOG")

_GAZE = {"left_hand": (-1, 0), "right_hand": (1, 0), "feet": (0, -1), "tongue": (0, 1)}
# The electrode above each class's source, in the order of _GAZE, and the microvolts there.
_MOTOR, _VISUAL = ("C4", "C3", "Cz", "FCz"), ("PO8", "PO7", "Oz", "Pz")
_SOURCES = {
    "slow": (_MOTOR, -8.0),
    "cue": (_VISUAL, 40.0),
    "before_cue": (_MOTOR, -12.0),
    "muscle": (("T7", "T8", "Iz", "Fpz"), 6.0),
}
_SPREAD = 0.05  # metres at which a source has fallen to half
_GAZE_MICROVOLTS, _EOG_NOISE = 60.0, 5.0
_MUSCLE_FROM_HZ = 35.0
_BLOCK = 10  # trials, or fewer if a class would have less than two blocks
_DRIFT = 0.15  # of a channel's log gain, from one trial to the next


def lead_field(electrodes: np.ndarray, dipoles: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Potentials (electrodes, dipoles) on a uniform unit sphere, times 4 pi and the conductivity.

    With r an electrode, d its offset from the dipole and p the moment:
    V = p . (2 d / |d|^3 + (r |d| + d) / (|d| (|d| + r . d))).
    """
    r = electrodes[:, None]
    d = r - dipoles
    length = np.linalg.norm(d, axis=-1, keepdims=True)
    field = 2 * d / length**3 + (r * length + d) / (length * (length + (r * d).sum(-1, keepdims=True)))
    return (field * moments).sum(-1)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _on_sphere(names: tuple[str, ...]) -> np.ndarray:
    return _unit(np.asarray(standard_positions(names)) - _HEAD_CENTRE)


def _noise(rng: np.random.Generator, shape: tuple[int, ...], spectrum: np.ndarray) -> np.ndarray:
    """Gaussian noise (*shape, samples) of unit variance and the given amplitude spectrum."""
    white = rng.standard_normal((*shape, 2 * len(spectrum)), dtype=np.float32).view(np.complex64)
    scaled = (spectrum * len(_TIMES) / (2 * np.linalg.norm(spectrum))).astype(np.float32)
    return np.fft.irfft(white * scaled, len(_TIMES))


def _peak(centre: float, width: float) -> np.ndarray:
    return np.exp(-0.25 * ((_FREQUENCIES - centre) / width) ** 2)


def _pink(exponent: float) -> np.ndarray:
    return np.where(_FREQUENCIES >= 0.5, np.maximum(_FREQUENCIES, 1.0) ** (-exponent / 2), 0.0)


@dataclass(frozen=True)
class _Head:
    """What stays the same over a subject's sessions. The rhythmic dipoles come first."""

    dipoles: np.ndarray
    moments: np.ndarray
    mu: float
    beta: float
    exponent: float
    aptitude: float
    amplitudes: np.ndarray

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "_Head":
        rhythmic = _unit(_on_sphere(RHYTHMS) + rng.normal(0, 0.03, (len(RHYTHMS), 3)))
        scattered = rng.normal(size=(_BACKGROUND_SOURCES, 3))
        scattered[:, 2] = np.abs(scattered[:, 2]) - 0.2
        directions = np.concatenate([rhythmic, _unit(scattered)])
        tilt = np.repeat([0.08, 0.6], [len(RHYTHMS), _BACKGROUND_SOURCES])[:, None]
        return cls(
            dipoles=_ECCENTRICITY * directions,
            moments=_unit(directions + tilt * rng.normal(size=directions.shape)),
            mu=rng.uniform(9.5, 12.0),
            beta=rng.uniform(19.0, 24.0),
            exponent=rng.uniform(1.0, 1.4),
            aptitude=rng.uniform(0.75, 1.25),
            amplitudes=_RHYTHM_MICROVOLTS * rng.lognormal(0, 0.1, len(RHYTHMS)),
        )

    def gains(self, electrodes: np.ndarray) -> np.ndarray:
        """The lead field, scaled so that a radial dipole gives 1 right above itself."""
        up = np.array([[0.0, 0.0, 1.0]])
        field = lead_field(electrodes, self.dipoles, self.moments) / lead_field(up, _ECCENTRICITY * up, up)
        return field.astype(np.float32)


@dataclass(kw_only=True)
class Simulated(Source):
    """Imagery weakens the mu and beta rhythms of the motor area that it engages."""

    n_subjects: int = 4
    n_sessions: int = 2
    n_trials: int = 80
    effect: float = 0.7
    seed: int = 0
    confounds: list[Confound] | None = None

    def __post_init__(self) -> None:
        self._classes = choose_classes(self, list(RESPONSES))
        self._window = choose_window(self, (0.0, 4.0), TRIAL, RATE)
        require_margins_within(self, self._window, TRIAL)
        for key, low, high in (
            ("n_subjects", 1, 1000),
            ("n_sessions", 1, 100),
            ("n_trials", len(self._classes), 5000),
            ("effect", 0, 10),
            ("seed", 0, 2**32 - 1),
        ):
            if not low <= getattr(self, key) <= high:
                raise UserError(f"dataset.{key} must be from {low} to {high}, not {getattr(self, key)}.")
        kept = self.n_sessions * (self._window[1] - self._window[0]) * max(RATE, self.sfreq or 0)
        if (size := self.n_trials * len(self.channels or CHANNELS) * kept) > MAX_VALUES:
            raise UserError(
                f"A simulated subject would hold {size:,.0f} numbers; the limit is {MAX_VALUES:,}. "
                "Lower dataset.n_sessions, dataset.n_trials or dataset.sfreq."
            )

    def all_subjects(self) -> list[str]:
        return [str(number) for number in range(1, self.n_subjects + 1)]

    def files(self, subject: str) -> list[Path]:
        return []

    def simulated(self) -> bool:
        return True

    def load(self, subject: str) -> Trials:
        channels, eog = self._channels(), EOG if self.eog and self.confounds is not None else ()
        head = _Head.draw(np.random.default_rng([self.seed, int(subject)]))
        numbers = range(1, self.n_sessions + 1)
        first, length = window_samples((self._window[0] - TRIAL[0], self._window[1] - TRIAL[0]), RATE)

        def sessions(cut: slice) -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for number in numbers:
                signals, names = self._session(head, channels, int(subject), number, cut)
                yield signals[:, : len(channels) + len(eog)], names

        signals, names = zip(*sessions(slice(first, first + length)), strict=True)
        labels = [self._classes.index(name) for name in np.concatenate(names)]
        sfreq = self.sfreq or RATE
        widened = None
        if any(self.filter_margins):
            reach = Reach.of(self.filter_margins, length, RATE, resampled_length(length, RATE, sfreq), sfreq)
            stretches = ((trial, 0, first) for whole, _ in sessions(slice(None)) for trial in whole)
            widened = Widened.apart(Widened.cut(reach, stretches).signals)
        return Trials(
            signals=resample(np.concatenate(signals), RATE, sfreq),
            table=TrialTable.of_subject(subject, labels, session=np.repeat(numbers, self.n_trials)),
            sfreq=sfreq,
            channels=(*channels, *eog),
            classes=self._classes,
            tmin=window_samples(self._window, RATE)[0] / RATE,
            positions=standard_positions(channels),
            recorded_sfreq=None if sfreq == RATE else RATE,
            widened=widened,
            eog=eog,
        )

    def _channels(self) -> tuple[str, ...]:
        names = tuple(standard_name(name) for name in self.channels or CHANNELS)
        if unknown := [name for name in names if standard_positions([name]) is None]:
            raise UserError(
                f"dataset.channels: {', '.join(unknown)} cannot be simulated. "
                "Use names of the 10-05 system, such as C3, FCz or CPP5h."
            )
        find_channels(names, list(dict.fromkeys(names)), "The simulation")  # refuses a repeated name
        return names

    def _session(
        self, head: _Head, channels: tuple[str, ...], subject: int, session: int, cut: slice
    ) -> tuple[np.ndarray, np.ndarray]:
        """Signals (trials, channels, samples), with any EOG last, and class names."""
        entropy = [self.seed, subject, session]
        rng = np.random.default_rng(entropy)
        # Sorted, so that the order of dataset.classes changes the label numbers and nothing else.
        names = rng.permutation(np.resize(sorted(self._classes), self.n_trials))
        planting = Planting(frozenset(self.confounds or ()), entropy, _TIMES)
        names = planting.ordered(names)
        cap_shift = rng.normal(0, 0.02, 3)
        gains = head.gains(_unit(_on_sphere(channels) + cap_shift))
        background = _noise(rng, (self.n_trials, _BACKGROUND_SOURCES), _pink(head.exponent))
        background *= 7.0 * rng.lognormal(0, 0.1)
        sources = np.concatenate([self._rhythms(rng, head, names), background], axis=1)

        signals = gains @ sources[..., cut]
        for index, name in enumerate(channels):
            # A stream per electrode: its signal does not depend on which others are recorded.
            own = np.random.default_rng([*entropy, crc32(name.encode())])
            contact, level = own.lognormal(0, [0.03, 0.15])
            signals[:, index] += 2.5 * level * _noise(own, (self.n_trials,), _pink(0.7))[:, cut]
            signals[:, index] *= contact
        return signals if self.confounds is None else planting.added(signals, channels, names, cut), names

    def _rhythms(self, rng: np.random.Generator, head: _Head, names: np.ndarray) -> np.ndarray:
        """The activity (trials, rhythms, samples) of the rhythmic sources."""
        shape = (len(names), len(RHYTHMS))
        mu = _noise(rng, shape, _peak(head.mu + rng.normal(0, 0.15), 1.0))
        beta = _noise(rng, shape, _peak(head.beta, 2.5))
        beta[:, RHYTHMS.index("POz")] = 0
        engagement = rng.gamma(5.0, 1 / 5.0, (len(names), 1))  # attention varies from trial to trial
        depth = self.effect * head.aptitude * engagement * np.array([RESPONSES[name] for name in names])
        course = np.interp(
            _TIMES, [IMAGERY[0] + 0.1, IMAGERY[0] + 0.6, IMAGERY[1], IMAGERY[1] + 1], [0, 1, 1, 0]
        )
        level = head.amplitudes * rng.lognormal(0, 0.06, len(RHYTHMS)) * rng.lognormal(0, 0.15, shape)
        envelope = level[..., None] * np.exp(-depth[..., None] * course)
        return (mu + 0.55 * beta) * envelope.astype(np.float32)


@dataclass(frozen=True)
class Planting:
    """What one session holds besides imagery, so that `mibci audit` has something to find.

    Each confound has a random stream of its own, so planting one leaves the rest of the signal as it was.
    """

    confounds: frozenset[Confound]
    entropy: Sequence[int]
    times: np.ndarray  # seconds from the cue

    def ordered(self, names: np.ndarray) -> np.ndarray:
        """With `order`, the classes come in blocks: one of each in every round."""
        if "order" not in self.confounds:
            return names
        rng, classes = self._stream("order"), np.unique(names)
        length = max(1, min(_BLOCK, len(names) // (2 * len(classes))))
        rounds = [rng.permutation(classes) for _ in range(0, len(names), length * len(classes))]
        return np.repeat(rounds, length)[: len(names)]

    def added(self, eeg: np.ndarray, channels: Sequence[str], names: np.ndarray, cut: slice) -> np.ndarray:
        """(trials, channels, samples) with the confounds in it, and the EOG channels after it."""
        classes, eeg = np.array([list(_GAZE).index(name) for name in names]), eeg.copy()
        eog = self._stream("eog").normal(0, _EOG_NOISE, (len(names), len(EOG), len(self.times)))[..., cut]
        if "eyes" in self.confounds:
            gaze = self._gaze(classes)[..., cut]
            left, right, up = _reach(channels, ("F9", "F10", "Fpz")).T
            eeg += np.c_[right - left, up] @ gaze
            eog += gaze
        for confound, (sites, microvolts) in _SOURCES.items():
            if confound in self.confounds:
                course = microvolts * self._course(confound, len(names))[:, None, cut]
                eeg += _reach(channels, sites).T[classes, :, None] * course
        if "order" in self.confounds:  # a drift is what makes blocks a confound
            for index, name in enumerate(channels):
                steps = self._stream(f"drift {name}").normal(0, _DRIFT, len(names))
                eeg[:, index] *= np.exp(np.sin(np.cumsum(steps)))[:, None]
        return np.concatenate([eeg, eog], axis=1, dtype=np.float32)

    def _stream(self, name: str) -> np.random.Generator:
        return np.random.default_rng([*self.entropy, 0, crc32(name.encode())])

    def _gaze(self, classes: np.ndarray) -> np.ndarray:
        """(trials, 2, samples): a glance at the cue, held until the trial ends."""
        rng, n = self._stream("eyes"), len(classes)
        aim = np.array(list(_GAZE.values()))[classes] * rng.gamma(2.0, 0.5, (n, 1)) + rng.normal(
            0, 0.4, (n, 2)
        )
        since = self.times - rng.uniform(0.2, 0.3, (n, 1))
        held = np.clip(since / 0.05, 0, 1) - np.clip((since - 5) / 0.05, 0, 1)
        return _GAZE_MICROVOLTS * aim[..., None] * held[:, None]

    def _course(self, confound: str, n: int) -> np.ndarray:
        """(trials, samples), about 1 at its largest."""
        rng, t = self._stream(confound), self.times
        match confound:
            case "slow":
                course = _hump(t, 0.6, 5.0)
            case "cue":
                course = _hump(t, 0.05, 0.4) * np.sin(2 * np.pi * 6 * (t - 0.05))
            case "before_cue":
                course = _hump(t, -1.0, 0.0)
            case _:
                high = np.fft.rfftfreq(len(t), t[1] - t[0]) >= _MUSCLE_FROM_HZ
                course = np.fft.irfft(np.fft.rfft(rng.normal(size=(n, len(t)))) * high) * _hump(t, 0.5, 5.0)
        return course * rng.gamma(5.0, 1 / 5.0, (n, 1))


def _hump(times: np.ndarray, start: float, stop: float) -> np.ndarray:
    return np.sin(np.pi * np.clip((times - start) / (stop - start), 0, 1)) ** 2


def _reach(channels: Sequence[str], sites: Sequence[str]) -> np.ndarray:
    """(channels, sites): the share of a source that each channel picks up."""
    offsets = np.asarray(standard_positions(channels))[:, None] - np.asarray(standard_positions(sites))
    return 1 / (1 + np.sum(offsets**2, axis=-1) / _SPREAD**2)

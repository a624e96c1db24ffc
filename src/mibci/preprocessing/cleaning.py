"""The cleaning that mixes a trial's channels, and the checks of all cleaning.

MNE's interpolation, references and ICA are linear, so each is kept as the matrix that it amounts to.
"""

import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cache, reduce
from typing import Any, Self

import numpy as np

from mibci.data.channels import channel_key, find_channels
from mibci.data.signal import SignalInfo
from mibci.errors import UserError
from mibci.settings import PreprocessSettings

NOTCH_REACH_HZ = 0.5  # MNE's, to either side of the notch itself
_FEWEST_PLACES = 4  # that determine a sphere
_HEAD_RADII = (0.05, 0.15)  # metres
_PER_SQUARE_CM = 1e-4
_ABOVE_THE_EYES = (("FP1", "FPZ", "FP2"), ("AF7", "AF3", "AFZ", "AF4", "AF8"))
_BESIDE_THE_EYES = (("F7", "F8"), ("AF7", "AF8"), ("F9", "F10"), ("FP1", "FP2"))


@dataclass(frozen=True)
class Correction:
    """One subject's matrices, in the order in which they apply. All but `eog` are square, over the EEG."""

    eog: np.ndarray | None = None  # the coefficients of preprocess.regress_eog
    interpolation: np.ndarray | None = None
    ica: np.ndarray | None = None
    rereference: np.ndarray | None = None

    @classmethod
    def among(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(**{field.name: arrays.get(field.name) for field in fields(cls)})

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {name: array for name, array in vars(self).items() if array is not None}

    def completed(self, settings: PreprocessSettings, info: SignalInfo, bad: Sequence[str]) -> Self:
        """With the matrices that follow from the electrodes alone."""
        named = settings.reference
        rereference = _rereference(info, named if isinstance(named, str) else tuple(named)) if named else None
        return replace(self, interpolation=interpolation(info, bad), rereference=rereference)

    def mixed(self, eeg: np.ndarray) -> np.ndarray:
        """After all but `eog`. In float64, as rounding would fill the directions that the matrices empty."""
        matrices = [m for m in (self.rereference, self.ica, self.interpolation) if m is not None]
        return reduce(np.matmul, matrices) @ eeg.astype(np.float64) if matrices else eeg

    def interpolated(self, info: SignalInfo) -> tuple[str, ...]:
        rows = () if self.interpolation is None else np.flatnonzero(np.diag(self.interpolation) == 0)
        return tuple(info.eeg[row] for row in rows)

    @property
    def n_removed(self) -> int:
        """ICA's components. Its matrix is a projection, whose trace is its rank."""
        return 0 if self.ica is None else round(len(self.ica) - np.trace(self.ica))


UNCORRECTED = Correction()


def named_bad(settings: PreprocessSettings) -> list[tuple[str, str]]:
    """From 3:T7 and T7 in preprocess.interpolate: each subject, or '' for all, with a channel."""
    listed = settings.interpolate if isinstance(settings.interpolate, list) else []
    return [(subject.strip(), name) for subject, _, name in (text.rpartition(":") for text in listed)]


def bad_channels(
    settings: PreprocessSettings, info: SignalInfo, marked: Collection[str] = (), subject: str = ""
) -> tuple[str, ...]:
    """Those to interpolate: the ones that the subject's files mark, and the ones that the setting names."""
    if not settings.interpolate:
        return ()
    names = [name for whose, name in named_bad(settings) if whose in ("", subject)]
    keys = set(map(channel_key, [*marked, *names]))
    return tuple(name for name in info.eeg if channel_key(name) in keys)


def interpolation(info: SignalInfo, bad: Sequence[str]) -> np.ndarray | None:
    """By MNE's spherical splines."""
    return _interpolation(info, tuple(bad)) if bad else None


@cache
def _interpolation(info: SignalInfo, bad: tuple[str, ...]) -> np.ndarray:
    if len(info.eeg) - len(bad) < _FEWEST_PLACES:
        raise UserError(
            f"preprocess.interpolate needs {_FEWEST_PLACES} good channels, and {len(bad)} of the "
            f"{len(info.eeg)} are bad: {', '.join(bad)}. Leave out that subject, or those channels."
        )

    def interpolate(raw: Any) -> Any:
        raw.info["bads"] = list(bad)
        return raw.interpolate_bads()

    return matrix_of(interpolate, _on_a_head(info, "preprocess.interpolate"))


@cache
def _rereference(info: SignalInfo, reference: str | tuple[str, ...]) -> np.ndarray:
    from mne.preprocessing import compute_current_source_density

    if reference == "laplacian":
        head = _on_a_head(info, "preprocess.reference=laplacian")
        return _PER_SQUARE_CM * matrix_of(compute_current_source_density, head)
    names = [info.eeg[row] for row in _reference_rows(info, reference)]
    return matrix_of(lambda raw: raw.set_eeg_reference(names), mne_info(info.eeg, info.sfreq))


def _reference_rows(info: SignalInfo, reference: str | Sequence[str]) -> Sequence[int]:
    if reference in ("average", "laplacian"):
        return range(len(info.eeg))
    where = "preprocess.reference is average, laplacian or channels, and the EEG"
    return find_channels([reference] if isinstance(reference, str) else reference, info.eeg, where)


@contextmanager
def quiet_mne() -> Iterator[None]:
    from mne import use_log_level

    with warnings.catch_warnings(action="ignore"), use_log_level("ERROR"):
        yield


def mne_info(channels: Sequence[str], sfreq: float, n_eog: int = 0) -> Any:
    from mne import create_info

    return create_info(list(channels), sfreq, ["eeg"] * (len(channels) - n_eog) + ["eog"] * n_eog)


def matrix_of(operation: Callable[[Any], Any], info: Any) -> np.ndarray:
    """What an operation on a Raw makes of each channel alone, less what it makes of silence."""
    from mne.io import RawArray

    count = info["nchan"]
    with quiet_mne():
        made = operation(RawArray(np.eye(count, count + 1), info)).get_data()
    return made[:, :count] - made[:, count:]


def _on_a_head(info: SignalInfo, asked: str) -> Any:
    """MNE's Info with the electrodes' places, to which it fits a sphere."""
    from mne.bem import fit_sphere_to_headshape
    from mne.channels import make_dig_montage

    if info.positions is None:
        raise UserError(
            f"{asked} needs the place of every electrode. Give them their 10-05 names, or choose those that "
            "have one with dataset.channels."
        )
    places = dict(zip(info.eeg, np.array(info.positions), strict=True))
    with quiet_mne():
        placed = mne_info(info.eeg, info.sfreq).set_montage(make_dig_montage(places, coord_frame="head"))
        radius = fit_sphere_to_headshape(placed, units="m")[0] if len(places) >= _FEWEST_PLACES else 0
    if not _HEAD_RADII[0] < radius < _HEAD_RADII[1]:
        raise UserError(
            f"{asked} needs electrodes that outline a head, {_FEWEST_PLACES} or more, and "
            f"{', '.join(info.eeg)} do not. Keep more channels, or leave the setting out."
        )
    return placed


def eye_traces(settings: PreprocessSettings, info: SignalInfo) -> np.ndarray:
    """(traces, channels): the weights that show the eyes. `frontal` has blinks and sideways glances."""
    each, n_eeg = np.eye(len(info.channels)), len(info.eeg)
    if settings.ica == "eog":
        if not info.eog:
            raise UserError("preprocess.ica=eog needs EOG channels, and these trials have none. Try frontal.")
        return each[n_eeg:]
    row = {channel_key(name): each[at] for at, name in enumerate(info.eeg)}
    above = [
        np.mean(own, axis=0) for names in _ABOVE_THE_EYES if (own := [row[n] for n in names if n in row])
    ]
    beside = [row[left] - row[right] for left, right in _BESIDE_THE_EYES if left in row and right in row]
    if not (above or beside):
        raise UserError(
            "preprocess.ica=frontal finds the eyes by a channel of the Fp or AF row, or by F7 and F8, and "
            "these trials have none. With EOG channels, set preprocess.ica=eog or preprocess.regress_eog."
        )
    return np.array([trace - each[:n_eeg].mean(axis=0) for trace in above[:1]] + beside[:1])


def check_cleaning(settings: PreprocessSettings, info: SignalInfo) -> None:
    """All that can be refused without MNE or any signal."""
    for hertz in settings.notches:
        if not 2 * NOTCH_REACH_HZ < hertz < info.sfreq / 2 / 1.0025 - 2 * NOTCH_REACH_HZ:
            raise UserError(
                f"preprocess.notch has {hertz:g} Hz, but a notch must lie over 1 Hz from 0 and from the "
                f"trials' Nyquist frequency, {info.sfreq / 2:g} Hz. Change it, or set it to null."
            )
    if settings.reference is not None:
        _reference_rows(info, settings.reference)
        if len(info.eeg) < 2:
            raise UserError("preprocess.reference would leave nothing of a single channel. Set it to null.")
    for name in {name for _, name in named_bad(settings)}:
        find_channels([name], info.eeg, "preprocess.interpolate: the EEG")
    if settings.ica != "none":
        if settings.regress_eog:
            raise UserError("preprocess.ica and preprocess.regress_eog both remove the eyes. Set only one.")
        if len(info.eeg) < _FEWEST_PLACES:
            raise UserError(
                f"preprocess.ica needs {_FEWEST_PLACES} EEG channels to part the eyes from the brain, and "
                f"there are {len(info.eeg)}. With EOG channels, set preprocess.regress_eog=true instead."
            )
    if settings.ica == "frontal":  # the EOG is needed only to fit, and a trained model's `info` lacks it
        eye_traces(settings, info)
    if settings.reject_test and settings.reject is None:
        raise UserError("preprocess.reject_test needs a threshold. Set preprocess.reject, in microvolts.")


def require_classes_left(
    settings: PreprocessSettings, peaks: np.ndarray, labels: np.ndarray, classes: Sequence[str], side: str
) -> None:
    """Rejection must leave some trial of each class that has any. `side` is as 'training trials of X'."""
    assert settings.reject is not None
    for label in np.unique(labels):
        if (own := peaks[labels == label]).min() > settings.reject:
            raise UserError(
                f"preprocess.reject={settings.reject:g} rejects all {len(own)} {side} in class "
                f"'{classes[label]}': the calmest spans {own.min():.4g} uV peak to peak, and the median "
                f"{np.median(own):.4g}. Raise it, or first take out drift, blinks and bad channels "
                "(preprocess.band, preprocess.ica, preprocess.interpolate)."
            )

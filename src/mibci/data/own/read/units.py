"""Bringing signals to microvolts, with the size of EEG as a check on what files and users say."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mibci.data.own.recording import Recording
from mibci.errors import UserError, unknown_choice

MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
_PLAUSIBLE = (0.1, 2000.0)  # microvolts of standard deviation over a short stretch
_STRETCH = 128  # samples: short enough that drift adds little
ODD_RATIO = 200  # signals whose amplitudes differ by more may be in neighbouring units
_TWO_UNITS = 1e4  # a leap that neither hum nor movement explains, as from volts to microvolts
_PREFIXES = {"": "V", "m": "mV", "milli": "mV", "u": "uV", "micro": "uV", "n": "nV", "nano": "nV"}


class Size(NamedTuple):
    """A file's signal, in the numbers that it stores."""

    amplitude: float
    stated: str  # its unit by the file, or ''
    name: str


Units = Mapping[str, Sequence[str]]  # those of a data set's files, by the unit that they state


def unit_named(text: str) -> str | None:
    """'uV' for 'µV', 'microvolts' and the like; None if the text is no unit of voltage."""
    word = text.strip(" \0()[]").casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    for ending in ("volts", "volt", "v"):
        if word.endswith(ending):
            return _PREFIXES.get(word.removesuffix(ending))
    return None


def channel_amplitudes(signals: np.ndarray) -> np.ndarray:
    """Each channel's median standard deviation over short stretches; 0 if it is flat or missing."""
    if signals.ndim == 2:
        starts = np.linspace(0, max(0, signals.shape[1] - _STRETCH), 64).astype(int)
        stretches = np.stack([signals[:, start : start + _STRETCH] for start in starts])
    else:
        stretches = signals[:: max(1, len(signals) // 64), :, :_STRETCH]
    with np.errstate(invalid="ignore"):
        spreads = stretches.std(axis=-1, dtype=np.float64)
    return np.array([median_amplitude(channel) for channel in spreads.T])


def seem_microvolts(trials: np.ndarray) -> np.ndarray:
    """For each trial: whether most channels are surely large enough for `likely_unit` to say so."""
    with np.errstate(invalid="ignore", over="ignore"):
        return (trials[..., :_STRETCH].std(axis=-1, dtype=np.float64) > 1.1 * _PLAUSIBLE[0]).mean(-1) > 0.5


def median_amplitude(amplitudes: np.ndarray) -> float:
    live = amplitudes[amplitudes > 0]
    return float(np.median(live)) if live.size else 0.0


def likely_unit(amplitude: float) -> str:
    """The unit in which a standard deviation is that of EEG."""
    if amplitude >= _PLAUSIBLE[0] or amplitude == 0:
        return "uV"
    return "mV" if amplitude >= 1e-3 else "V"


def _scale(unit: str | float) -> float:
    if not isinstance(unit, str) and 0 < unit < np.inf:
        return float(unit)
    if name := unit_named(str(unit)):
        return MICROVOLTS[name]
    raise unknown_choice("dataset.unit", unit, [*MICROVOLTS, "or a positive number of microvolts per count"])


def size_of(recording: Recording) -> Size:
    amplitude = median_amplitude(channel_amplitudes(recording.eeg))
    return Size(amplitude, recording.unit or "", recording.path.name)


def _plausible(size: Size, unit: str | float) -> bool:
    return _PLAUSIBLE[0] <= size.amplitude * _scale(unit) <= _PLAUSIBLE[1] or size.amplitude == 0


def _disagreement(size: Size, others: str) -> UserError:
    return UserError(
        f"The files' unit is unclear: {size.name} has the size of EEG in {unit_by_size(size)}, and {others}. "
        "Hum or a loose electrode can cause that: then set dataset.unit. If the units do differ, save the "
        "files in one, or each with its unit."
    )


def unit_by_size(size: Size, shared: Units | None = None) -> str:
    """The stated unit, unless only another gives the size of EEG. The data set's wins over a neighbour."""
    own = likely_unit(size.amplitude)
    if size.stated and (_plausible(size, size.stated) or not _plausible(size, own)):
        own = size.stated
    usual = (shared or {}).get(size.stated, ())
    near = [unit for unit in usual if 1 / _TWO_UNITS < _scale(unit) / _scale(own) < _TWO_UNITS]
    if own in usual or not near:
        return own
    if not _plausible(size, near[0]):
        raise _disagreement(size, f"the others in {near[0]}")
    return near[0]


def shared_units(sizes: Sequence[Size]) -> dict[str, list[str]]:
    """One unit for the files that state the same; two only if their sizes leave no doubt."""
    groups: list[list[Size]] = []
    for size in sorted((size for size in sizes if size.amplitude), key=lambda s: (s.stated, s.amplitude)):
        last = groups[-1][-1] if groups else None
        if last is None or last.stated != size.stated or size.amplitude > _TWO_UNITS * last.amplitude:
            groups.append([])
        groups[-1].append(size)
    units: dict[str, list[str]] = {}
    for group in groups:
        low, high, guesses = group[0], group[-1], Counter(map(unit_by_size, group))
        unit = guesses.most_common(1)[0][0]
        fits = _plausible(low, unit) and _plausible(high, unit) and high.amplitude < ODD_RATIO * low.amplitude
        if len(guesses) > 1 and not fits:
            raise _disagreement(high, f"{low.name} in {unit_by_size(low)}")
        units.setdefault(low.stated, []).append(unit)
    return units


def choose_unit(
    recording: Recording, given: str | float | None, shared: Units | None = None
) -> tuple[str | float, list[str]]:
    """The unit to read the stored numbers in, and what the user must be told about it."""
    size, stated = size_of(recording), recording.unit
    unit, notes = unit_by_size(size, shared) if given is None else given, []
    if given is not None:
        if not _plausible(size, given) and stated and _plausible(size, stated):
            unit = stated
            notes.append(f"read in its own unit, {stated}: dataset.unit={given} does not give EEG's size")
        elif stated and _scale(stated) != _scale(given):
            notes.append(f"read in dataset.unit={given}, although the file says {stated}")
    elif stated is None:
        notes.append(f"no unit is stated; read as {unit} by the signal's size (dataset.unit overrides)")
    elif unit != stated:
        notes.append(f"the file says {stated}, but has the size of {unit} and is read so (dataset.unit)")
    if not _plausible(size, unit):
        notes.append(
            f"read as {unit}, the signal varies by {size.amplitude * _scale(unit):.2g} uV, where EEG varies "
            "by about 1 to 100: check dataset.unit"
        )
    return unit, notes


def in_microvolts(recording: Recording, unit: str | float, notes: Sequence[str]) -> Recording:
    """By what `choose_unit` returns."""
    signals = recording.signals if _scale(unit) == 1 else recording.signals * np.float32(_scale(unit))
    return replace(recording, signals=signals, unit="uV").noting(*notes)


def inferred_units(notes: Iterable[str]) -> Units:
    """As the notes of `choose_unit` give them. Stored results of every release hold those."""
    pattern = r"(?:no unit is stated; read as|the file says (\w+), but has the size of) (\w?V) "
    found = re.findall(pattern, " ".join(notes))
    return {stated: sorted({unit for own, unit in found if own == stated}) for stated, _ in found}

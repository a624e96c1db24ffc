"""Which variables of a MAT or NPZ file are the signals, the labels and so on."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mibci.data.own.markers import Marker, marker_text
from mibci.data.own.read.units import unit_named
from mibci.data.own.read.variables import LABEL_NAMES, Variables, list_variables, refuse_pickled
from mibci.data.own.recording import Recording, Stretch, owner_role, stretches_of
from mibci.errors import UserError, unknown_choice

# The names of each role, the likeliest first. They match a variable or a struct's field, in any case.
NAMES = {
    "signals": ("x", "data", "signals", "epochs", "trials", "eeg", "signal", "cnt", "s", "samples", "trial"),
    "labels": (*LABEL_NAMES, "y_dec", "trialinfo"),
    "onsets": ("pos", "trig", "onsets", "onset", "trial", "stims", "events"),
    "sfreq": (
        *("sfreq", "fsample", "fs", "srate", "sampling_rate", "sample_rate", "samplerate", "samplingrate"),
        *("samplingfrequency", "sampling_frequency", "samplingfreq", "sampfreq"),
    ),
    "channels": (
        *("channels", "ch_names", "channel_names", "chan_names", "clab", "channelnames", "channelname"),
        *("chnames", "chan"),
    ),
    "classes": ("classes", "class_names", "classnames", "classname", "label_names", "target_names"),
    "subject": (),  # these two go by `owner_role`
    "session": (),
}
SETS = ("train", "valid", "test")
_SET = re.compile(
    r"(?<![a-z])([xy]|data|labels?)?(?:(train)(?:ing)?|(val)(?:id|idation)?|(test|eval)(?:ing|uation)?)"
    r"([xy]|data|labels?)?(?![a-z])"
)
_CELL = re.compile(r"\{\d+\}")
FEWEST_SAMPLES = 32  # of a signal


def set_of(name: str) -> str:
    """One of `SETS` for 'x_train' or 'test.X', '{2}' for 'data{2}.X', or ''."""
    if match := _SET.search(name.lower()):
        return next(own for own, word in zip(SETS, match.groups()[1:], strict=False) if word)
    return match[0] if (match := _CELL.search(name)) else ""


def field_of(name: str) -> str:
    """'x' for 'EEG.X' and for 'X_train'."""
    field = name.rpartition(".")[2].lower().removesuffix("{}")
    return _SET.sub(r"\1\5", field).strip("_") or "x"


def parent_of(name: str) -> str:
    return name.rpartition(".")[0]


def is_filled(values: np.ndarray) -> bool:
    return values.size > 0


def is_text(values: np.ndarray) -> bool:
    return values.dtype.kind in "US"


def texts_of(values: np.ndarray) -> list[str]:
    return [marker_text(value) for value in values.ravel()]


@dataclass(frozen=True)
class Stored:
    """A file's variables, as seen from one array of signals."""

    path: Path
    variables: Variables
    given: Mapping[str, str]  # role -> name, from the user
    name: str  # of the signals

    def __getitem__(self, name: str) -> np.ndarray:
        values = self.variables[name]
        if values is None:
            raise refuse_pickled(name, self.path)
        return values

    def named(
        self, *fields: str, fits: Callable[[np.ndarray], bool] | None = None, beside: str = ""
    ) -> str | None:
        """The variable with the first of these names. Of several, the one nearest to `beside`."""
        near, own = beside or self.name, set_of(self.name)
        for field in fields:
            found = [
                name
                for name, values in self.variables.items()
                if name != self.name and field_of(name) == field and set_of(name) in ("", own)
                if fits is None or (values is not None and fits(values))
            ]
            found = [name for name in found if set_of(name) == own] or found
            found = [name for name in found if parent_of(name) == parent_of(near)] or found
            if any(not np.array_equal(self[name], self[found[0]]) for name in found[1:]):
                raise self.refusal(f"has {' and '.join(found)}, which differ")
            if found:
                return found[0]
        return None

    def find(self, role: str, fits: Callable[[np.ndarray], bool] | None = None) -> str | None:
        return self.given.get(role) or self.named(*NAMES[role], fits=fits)

    def number(self, name: str | None) -> float | None:
        if name is None:
            return None
        value = self[name]
        if value.size != 1 or value.dtype.kind not in "iuf" or not np.isfinite(value).all():
            raise UserError(f"'{name}' in {self.path.name} must be one number.")
        return float(value.item())

    def refusal(self, fault: str) -> UserError:
        return _refusal(self.path, self.variables, fault)


def _refusal(path: Path, variables: Variables, fault: str) -> UserError:
    return UserError(
        f"{path.name} {fault}. It has: {list_variables(variables)}. Say which is which, as in "
        f"dataset.variables={{signals:X,labels:y}} (also {', '.join(list(NAMES)[2:])})."
    )


def _checked(given: Mapping[str, str], variables: Variables, path: Path) -> dict[str, str]:
    """The user's names in full: 'y' will do for 'mrk.y'."""
    full = {}
    for role, wanted in given.items():
        if role not in NAMES:
            raise unknown_choice("key in dataset.variables", role, NAMES)
        found = [name for name in variables if name.removesuffix("{}") == wanted] or [
            name for name in variables if f".{name}".lower().endswith(f".{wanted}".lower())
        ]
        if len(found) != 1:
            raise unknown_choice(f"dataset.variables.{role} for {path.name}", wanted, found or variables)
        full[role] = found[0]
    return full


def _likeliest(arrays: Mapping[str, np.ndarray]) -> list[str]:
    """One array, or one for each of the file's sets; none if that is unclear."""
    if len(arrays) == 1:
        return list(arrays)
    for field in NAMES["signals"]:
        found = [name for name in arrays if field_of(name) == field]
        found = [name for name in found if not set_of(name)] or found
        if found:
            return found if len(set(map(set_of, found))) == len(found) else []
    largest = max((values.size for values in arrays.values()), default=0)
    large = [name for name, values in arrays.items() if values.size > largest / 20]
    return large if len(set(map(set_of, large)) - {""}) == len(large) or len(large) == 1 else []


def _signal_names(variables: Variables, path: Path) -> list[str]:
    real = {k: v for k, v in variables.items() if v is not None and v.size and v.dtype.kind in "iuf"}
    cubes = {k: v for k, v in real.items() if v.ndim == 3 or (v.ndim > 3 and v.squeeze().ndim <= 3)}
    flat = {
        k: v for k, v in real.items() if v.ndim == 2 and min(v.shape) > 1 and max(v.shape) >= FEWEST_SAMPLES
    }
    for arrays in ({name: cubes[name] for name in cubes if "{" not in name}, cubes, flat):
        if arrays and (names := _likeliest(arrays)):
            return sorted(names, key=lambda name: SETS.index(own) if (own := set_of(name)) in SETS else 0)
        if arrays:
            raise _refusal(path, variables, "has several arrays that could be the signals")
    for name, values in variables.items():
        if values is None and field_of(name) in NAMES["signals"]:
            raise refuse_pickled(name, path)
    error = _refusal(
        path, variables, "needs real numbers of shape (trials, channels, samples) or (channels, samples)"
    )
    raise UserError(f"{error} If it holds labels, give it as dataset.labels.")


def stored_signals(variables: Variables, given: Mapping[str, str] | None, path: Path) -> list[Stored]:
    """A view of the file for each array of signals, in time order."""
    full = _checked(given or {}, variables, path)
    names = [full["signals"]] if "signals" in full else _signal_names(variables, path)
    if len(names) > 1 and "labels" in full:  # the labels of one set say which is meant
        names = [name for name in names if set_of(name) == set_of(full["labels"])] or names
    return [Stored(path, variables, full, name) for name in names]


def _are_names(values: np.ndarray) -> bool:
    return is_text(values) and 1 < len(set(texts_of(values)) - {""}) == values.size


def find_channel_names(stored: Stored) -> str | None:
    """BioSig and FieldTrip call them 'label'."""
    if name := stored.given.get("channels") or stored.named(*NAMES["channels"][:5]):
        return name
    if name := stored.named(*NAMES["channels"][5:], fits=_are_names):
        return name
    other_labels = stored.named(*(field for field in NAMES["labels"] if field != "label"), fits=is_filled)
    surely = stored[stored.name].ndim == 2 or field_of(stored.name) == "trial"
    return stored.named("label", fits=_are_names) if other_labels or surely else None


def channel_names(stored: Stored) -> tuple[str, ...] | None:
    return tuple(texts_of(stored[name])) if (name := find_channel_names(stored)) else None


def find_labels(stored: Stored, beside: str = "") -> str | None:
    """With `beside`, only among the fields of that variable's struct, if it is in one."""
    if "labels" in stored.given:
        return stored.given["labels"]
    channels = find_channel_names(stored)
    for field in NAMES["labels"]:
        # An empty or pickled variable is a fault only under the names that the documentation asks for.
        name = stored.named(field, beside=beside, fits=None if field in LABEL_NAMES else is_filled)
        if name and name != channels:
            return name
    return None


def unit_of(stored: Stored) -> str | None:
    name = stored.named("unit", "units")
    return unit_named(marker_text(stored[name].flat[0])) if name and stored[name].size else None


def stretches_in(stored: Stored, recording: Recording) -> list[Stretch]:
    """From vectors of subjects and sessions with an entry for each trial or sample, or one for all."""
    count, owners = recording.signals.shape[0 if recording.epoched else 1], {}
    for role in ("subject", "session"):
        fields = [field for field in map(field_of, stored.variables) if owner_role(field) == role]
        names = [stored.given.get(role), *map(stored.named, fields)]
        for name in sorted(filter(None, names), key=lambda name: stored[name].size != count)[:1]:
            values = stored[name].ravel()
            if values.size == count or (values.size == 1 and texts_of(values)[0]):
                owners[role] = values
            elif len(set(values.tolist())) < values.size:  # or it only lists them
                raise stored.refusal(f"has {values.size} entries in '{name}', where {count} are needed")
    return stretches_of({role: np.broadcast_to(own, count) for role, own in owners.items()}, stored.path)


def _class_names(codes: set[str], names: list[str], from_one: bool) -> dict[str, str]:
    numbers = sorted(int(code) for code in codes if code.removeprefix("-").isdecimal())
    if not numbers or len(numbers) < len(codes):
        return {}
    if len(numbers) == len(names):
        return dict(zip(map(str, numbers), names, strict=True))
    # Some classes are absent, so the numbers must be places in the list. MATLAB counts those from 1.
    if from_one and numbers[0] >= 0 and numbers[-1] == len(names):
        first = 1
    else:
        first = int(numbers[0] > 0 and (from_one or numbers[-1] == len(names)))
    fits = numbers[0] >= 0 and numbers[-1] < len(names) + first
    return {str(place): name for place, name in enumerate(names, first)} if fits else {}


def with_class_names(stored: Stored, markers: list[Marker]) -> tuple[list[Marker], list[str]]:
    """Numbered classes under the names that lie beside them. `dataset.events` can use either."""
    if not (name := stored.find("classes", fits=_are_names)):
        return markers, []
    codes = {marker.text for marker in markers} - {""}
    names = _class_names(codes, texts_of(stored[name]), stored.path.suffix.lower() == ".mat")
    if not names:
        return markers, []
    named = [Marker(m.sample, names[m.text], m.text) if m.text in names else m for m in markers]
    return named, [f"the classes are named by '{name}': {', '.join(f'{k} is {v}' for k, v in names.items())}"]

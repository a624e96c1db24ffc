"""Which variables of an array file are the signals, and what the others say of them."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mibci.data.own.markers import Marker, marker_text
from mibci.data.own.read.variables import Variables, read_variables
from mibci.data.own.recording import Recording, Stretch, owner_role, stretches_of
from mibci.errors import UserError, unknown_choice

_LABEL_NAMES = ("y", "labels", "label", "classlabel", "classlabels", "true_y", "targets", "target")
# The names of each role, the likeliest first. They match a variable or a struct's field, in any case.
NAMES = {
    "signals": ("x", "data", "signals", "epochs", "trials", "eeg", "signal", "cnt", "s", "samples", "trial"),
    "labels": (*_LABEL_NAMES, "y_dec", "trialinfo"),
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
MIN_SAMPLES = 32  # of a signal


def set_of(name: str) -> str:
    """One of `SETS` for 'x_train' or 'test.X', '{2}' for 'data{2}.X', or ''."""
    if match := _SET.search(name.lower()):
        return next(own for own, word in zip(SETS, match.groups()[1:], strict=False) if word)
    return match[0] if (match := _CELL.search(name)) else ""


def field_of(name: str) -> str:
    """'x' for 'EEG.X' and for 'X_train'."""
    field = name.rpartition(".")[2].lower().removesuffix("{}")
    return _SET.sub(r"\1\5", field).strip("_") or "x"


def is_text(values: np.ndarray) -> bool:
    return values.dtype.kind in "US"


def is_real(values: np.ndarray) -> bool:
    return values.dtype.kind in "iuf"


def texts_of(values: np.ndarray) -> list[str]:
    return [marker_text(value) for value in values.ravel()]


def _are_names(values: np.ndarray) -> bool:
    return is_text(values) and 1 < len(set(texts_of(values)) - {""}) == values.size


@dataclass(frozen=True)
class Stored:
    """A file's variables, as seen from one array of signals."""

    path: Path
    variables: Variables
    given: Mapping[str, str]  # role -> name, from the user
    name: str = ""  # of the signals

    def __getitem__(self, name: str) -> np.ndarray:
        if (values := self.variables[name]) is None:
            raise UserError(
                f"'{name}' in {self.path.name} holds pickled Python objects, which could run code. Save it "
                "as numbers or plain text, such as np.asarray(values, dtype=str)."
            )
        return values

    def listing(self, most: int = 40) -> str:
        listed = [f"{name} {'(pickled)' if v is None else v.shape}" for name, v in self.variables.items()]
        more = f" and {len(listed) - most} more" if len(listed) > most else ""
        return ", ".join(listed[:most]) + more or "nothing"

    def refusal(self, fault: str, remedy: str = "") -> UserError:
        return UserError(
            f"{self.path.name} {fault}. It has: {self.listing()}. Say which is which, as in "
            f"dataset.variables={{signals:X,labels:y}} (also {', '.join(list(NAMES)[2:])}).{remedy}"
        )

    def named(self, *fields: str, fits: Callable[[Any], Any] | None = None, beside: str = "") -> str | None:
        """The variable with the first of these names. Of several, the one in the struct of `beside`."""
        struct, own = (beside or self.name).rpartition(".")[0], set_of(self.name)
        for field in fields:
            found = [n for n in self.variables if field_of(n) == field and set_of(n) in ("", own)]
            found = [n for n in found if fits is None or (self.variables[n] is not None and fits(self[n]))]
            found = [name for name in found if name != self.name]
            found = [name for name in found if set_of(name) == own] or found
            found = [name for name in found if name.rpartition(".")[0] == struct] or found
            if any(not np.array_equal(self[name], self[found[0]]) for name in found[1:]):
                raise self.refusal(f"has {' and '.join(found)}, which differ")
            if found:
                return found[0]
        return None

    def find(self, role: str, fits: Callable[[Any], Any] | None = None) -> str | None:
        return self.given.get(role) or self.named(*NAMES[role], fits=fits)

    def number(self, name: str | None) -> float | None:
        if name and (self[name].size != 1 or not is_real(self[name]) or not np.isfinite(self[name]).all()):
            raise UserError(f"'{name}' in {self.path.name} must be one number.")
        return float(self[name].item()) if name else None

    @cached_property
    def _channel_variable(self) -> str | None:
        """BioSig and FieldTrip call the channels' names 'label'."""
        name = self.given.get("channels") or self.named(*NAMES["channels"][:5])
        if name := name or self.named(*NAMES["channels"][5:], fits=_are_names):
            return name
        other_labels = self.named(*(field for field in NAMES["labels"] if field != "label"), fits=np.size)
        surely = self[self.name].ndim == 2 or field_of(self.name) == "trial"
        return self.named("label", fits=_are_names) if other_labels or surely else None

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(texts_of(self[self._channel_variable])) if self._channel_variable else ()

    def find_labels(self, beside: str = "") -> str | None:
        """With `beside`, rather among the fields of that variable's struct."""
        for field in () if "labels" in self.given else NAMES["labels"]:
            # An empty or pickled variable is a fault only under the names that the documentation asks for.
            name = self.named(field, beside=beside, fits=None if field in _LABEL_NAMES else np.size)
            if name and name != self._channel_variable:
                return name
        return self.given.get("labels")

    def labels(self, name: str) -> list[str]:
        """A label per trial from a vector, or from one-hot rows (numbered from 0)."""
        values = self[name]
        if name.lower().endswith("trialinfo") and values.ndim == 2 and len(values) > 1:
            values = values[:, 0]
        if values.squeeze().ndim < 2:
            return texts_of(values)
        for rows in (values, values.T):  # the BBCI toolbox has a row per class
            if rows.ndim == 2 and np.isin(rows, (0, 1)).all() and (rows.sum(axis=1) == 1).all():
                return texts_of(rows.argmax(axis=1))
        raise UserError(
            f"The labels in {self.path.name} have shape {values.shape}. Save one label per trial."
        )

    def stretches(self, count: int) -> list[Stretch]:
        """From vectors of subjects and sessions with an entry for each of `count`, or one for all."""
        owners = {}
        for role in ("subject", "session"):
            fields = [field for field in map(field_of, self.variables) if owner_role(field) == role]
            names = filter(None, [self.given.get(role), *map(self.named, fields)])
            for name in sorted(names, key=lambda name: self[name].size != count)[:1]:
                values = self[name].ravel()
                if values.size == count or (values.size == 1 and texts_of(values)[0]):
                    owners[role] = np.broadcast_to(values, count)
                elif len(set(values.tolist())) < values.size:  # or it only lists them
                    raise self.refusal(f"has {values.size} entries in '{name}', where {count} are needed")
        return stretches_of(owners, self.path)

    def with_class_names(self, recording: Recording) -> Recording:
        """Numbered classes under the names that lie beside them. `dataset.events` can use either."""
        codes, name = {m.text for m in recording.markers} - {""}, self.find("classes", fits=_are_names)
        if not (name and codes and all(code.removeprefix("-").isdecimal() for code in codes)):
            return recording
        listed, numbers = texts_of(self[name]), sorted(map(int, codes))
        # If some classes are absent, the numbers must be places in the list. MATLAB counts those from 1.
        if len(numbers) != len(listed):
            from_one = [numbers[0] > 0, numbers[-1] == len(listed), self.path.suffix.lower() == ".mat"]
            first = int(sum(from_one) > 1)
            if numbers[0] < 0 or numbers[-1] >= len(listed) + first:
                return recording
            numbers = list(range(first, first + len(listed)))
        names = dict(zip(map(str, numbers), listed, strict=True))
        named = [Marker(m.sample, names[m.text], m.text) if m.text in names else m for m in recording.markers]
        note = f"the classes are named by '{name}': {', '.join(f'{k} is {v}' for k, v in names.items())}"
        return replace(recording, markers=named).noting(note)


def _likeliest(arrays: Mapping[str, np.ndarray]) -> list[str]:
    """One array, or one for each of the file's sets; none if that is unclear."""
    for field in NAMES["signals"]:
        if found := [name for name in arrays if field_of(name) == field]:
            found = [name for name in found if not set_of(name)] or found
            return found if len(set(map(set_of, found))) == len(found) else []
    largest = max(values.size for values in arrays.values())
    large = [name for name, values in arrays.items() if values.size > largest / 20]
    return large if len(set(map(set_of, large)) - {""}) == len(large) or len(large) == 1 else []


def _signal_names(file: Stored) -> list[str]:
    real = {k: v for k, v in file.variables.items() if v is not None and v.size and is_real(v)}
    cubes = {k: v for k, v in real.items() if v.ndim >= 3 >= v.squeeze().ndim}
    flat = {k: v for k, v in real.items() if v.ndim == 2 and 1 not in v.shape and max(v.shape) >= MIN_SAMPLES}
    if arrays := {name: cubes[name] for name in cubes if "{" not in name} or cubes or flat:
        if not (names := _likeliest(arrays)):
            raise file.refusal("has several arrays that could be the signals")
        return sorted(names, key=lambda name: SETS.index(own) if (own := set_of(name)) in SETS else 0)
    if pickled := [k for k, v in file.variables.items() if v is None and field_of(k) in NAMES["signals"]]:
        return pickled[:1]  # to be refused as such
    fault = "needs real numbers of shape (trials, channels, samples) or (channels, samples)"
    raise file.refusal(fault, " If it holds labels, give it as dataset.labels.")


def stored_signals(variables: Variables, given: Mapping[str, str], path: Path) -> list[Stored]:
    """A view of the file for each array of signals, in time order."""
    full = {}
    for role, wanted in given.items():
        if role not in NAMES:
            raise unknown_choice("key in dataset.variables", role, NAMES)
        ending = [name for name in variables if f".{name}".lower().endswith(f".{wanted}".lower())]
        found = [name for name in variables if name.removesuffix("{}") == wanted] or ending  # 'y' for 'mrk.y'
        if len(found) != 1:
            raise unknown_choice(f"dataset.variables.{role} for {path.name}", wanted, found or variables)
        full[role] = found[0]
    names = [full["signals"]] if "signals" in full else _signal_names(Stored(path, variables, full))
    if len(names) > 1 and "labels" in full:  # the labels of one set say which is meant
        names = [name for name in names if set_of(name) == set_of(full["labels"])] or names
    return [Stored(path, variables, full, name) for name in names]


def stored_labels(path: Path) -> tuple[list[str], dict[str, np.ndarray]]:
    """Those of a label file, and its vectors that have an entry for each."""
    file = Stored(path, read_variables(path), {})
    fields = {name: name.rpartition(".")[2].lower() for name in file.variables}
    rivals = ([name for name in fields if fields[name] == wanted] for wanted in _LABEL_NAMES)
    if not (found := next(filter(None, rivals), list(fields) * (len(fields) == 1))):
        raise UserError(f"{path.name} has no variable 'y' or 'labels'. It has: {file.listing()}.")
    if len(found) > 1:
        raise UserError(f"{path.name} has {' and '.join(found)}. Save each set to a file of its own.")
    labels, arrays = file.labels(found[0]), {k: v for k, v in file.variables.items() if v is not None}
    return labels, {fields[name]: own.ravel() for name, own in arrays.items() if own.size == len(labels)}

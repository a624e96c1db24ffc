"""What the other variables of a MAT or NPZ file say about its channels, classes, unit and subjects."""

import numpy as np

from mibci.data.own.markers import Marker, marker_text
from mibci.data.own.read.units import unit_named
from mibci.data.own.read.variable_roles import NAMES, Stored, field_of, is_filled, is_text, texts_of
from mibci.data.own.read.variables import LABEL_NAMES
from mibci.data.own.recording import Recording, Stretch, owner_role, stretches_of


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

"""Which channel and which class each becomes when left and right change places. Imports nothing heavy."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mibci.data.channels import channel_key
from mibci.data.common import class_key
from mibci.errors import UserError

_OTHER_SIDE = {"left": "right", "right": "left"}
_TOLERANCE = 0.02  # metres between a channel's mirror image and its partner


def mirror_orders(
    channels: Sequence[str], classes: Sequence[str], positions: Any
) -> tuple[list[int], list[int]]:
    """The index of each channel's partner, and of each class's."""
    if positions is None:
        raise _refusal(f"the places of {', '.join(channels)} are not all known. Give them their 10-05 names")
    by_channel = _partners(channels, [channel_key(name) for name in channels], _other_channel, "channels")
    places = np.asarray(positions)
    astray = np.linalg.norm(places * [-1, 1, 1] - places[by_channel], axis=1) > _TOLERANCE
    if astray.any():
        names = ", ".join(np.asarray(channels)[astray])
        raise _refusal(f"{names} do not lie opposite their partners. Leave them out with dataset.channels")
    if by_channel == sorted(by_channel):
        raise _refusal("all channels lie on the midline. Choose another augmentation")
    by_class = _partners(classes, [class_key(name) for name in classes], _other_class, "classes")
    if by_class == sorted(by_class):
        raise _refusal(
            f"none of the classes {', '.join(classes)} is named left or right. Name them so, if they are"
        )
    return by_channel, by_class


def _other_channel(key: str) -> str:
    """In the 10-05 system, each odd number on the left faces the next even one."""
    return re.sub(r"\d+(?=H?$)", lambda found: str(int(found[0]) + (1 if int(found[0]) % 2 else -1)), key)


def _other_class(key: str) -> str:
    return re.sub("left|right", lambda found: _OTHER_SIDE[found[0]], key)


def _partners(names: Sequence[str], keys: list[str], other: Any, kind: str) -> list[int]:
    if alone := [name for name, key in zip(names, keys, strict=True) if other(key) not in keys]:
        raise _refusal(
            f"the other side has no partner for {', '.join(alone)}. Choose pairs with dataset.{kind}"
        )
    return [keys.index(other(key)) for key in keys]


def _refusal(reason: str) -> UserError:
    return UserError(f"train.augmentation=mirror cannot swap left and right: {reason}.")

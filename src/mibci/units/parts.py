"""Holds a unit's parts, and its pretrained weights, to the code and the files that its key names."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from mibci.checking import PIN
from mibci.config.parts import parts_of, with_each_part
from mibci.settings import Part, Settings
from mibci.training.pinned import Pinned, pin_digest, pinned, pinned_path, require_unchanged


def with_pins(settings: Settings, apart: Collection[Path]) -> Settings:
    """Each part gets the digest of its pin as a setting, so that any key made of it follows its code."""

    def pin(part: Part, setting: str) -> Part:
        part = pinned(part, apart, setting)
        return part | {PIN: digest} if (digest := pin_digest(part)) else part

    settings = with_each_part(settings, pin)
    if not (path := settings.train.pretrained):
        return settings
    weights = pinned_path(path, apart, "train.pretrained")
    return replace(settings, train=replace(settings.train, pretrained=weights))


def keyed_train(changes: dict[str, Any]) -> dict[str, Any]:
    """Of the changed `train` settings. A key sorts mappings, and in these two the order counts."""
    keyed = changes | {
        key: list(changes[key].items()) for key in ("callbacks", "lr_groups") if key in changes
    }
    if isinstance(weights := changes.get("pretrained"), Pinned):
        keyed["pretrained"] = [weights, weights.pin.digest]
    return keyed


def require_parts_unchanged(settings: Settings) -> None:
    for _, part in parts_of(settings):
        require_unchanged(part)
    require_unchanged({"_target_": settings.train.pretrained})

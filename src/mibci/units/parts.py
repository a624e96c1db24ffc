"""A unit's parts: held to the code and the files that its key names, and tried before any training."""

import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from mibci.checking import PIN, build_part, maker_of
from mibci.config.parts import parts_of, with_each_part
from mibci.models.spec import InputSpec
from mibci.settings import Part, Settings, TrainSettings, changed
from mibci.training.pinned import pin_digest, pinned, require_unchanged
from mibci.units.starting import Start

_STEPS_PER_EPOCH = 100  # any will do to try a schedule


def with_pins(settings: Settings, apart: Collection[Path]) -> Settings:
    """Each part gets the digest of its pin as a setting, so that any key made of it follows its code."""

    def pin(part: Part, setting: str) -> Part:
        part = pinned(part, apart, setting)
        return part | {PIN: digest} if (digest := pin_digest(part)) else part

    return with_each_part(settings, pin)


def keyed_train(train: TrainSettings) -> dict[str, Any]:
    keyed = changed(train)
    for key in keyed.keys() & {"callbacks", "lr_groups"}:  # a key sorts mappings, and their order counts
        keyed[key] = list(keyed[key].items())
    return keyed | ({"pretrained": train.pretrained.key} if isinstance(train.pretrained, Start) else {})


def require_parts_unchanged(settings: Settings) -> None:
    for part in parts_of(settings).values():
        require_unchanged(part)


def try_parts(settings: Settings, spec: InputSpec) -> None:
    """Build those of `train`, for a stand-in network. Without any, this imports nothing."""
    train = settings.train
    parts = {setting: part for setting, part in parts_of(settings).items() if setting.startswith("train.")}
    if not parts and "mirror" not in train.augmentations:
        return
    import torch

    from mibci.training.augmentation import Augmentation
    from mibci.training.optimising import Schedule, make_optimizer, optimizer_part

    with warnings.catch_warnings(action="ignore"), torch.random.fork_rng([]):
        for setting, part in parts.items():
            maker_of(part, setting)
        Augmentation(train, spec)
        if train.loss:
            weight = {"weight": torch.ones(spec.n_classes)} if train.class_weighted else {}
            offered = {"n_classes": spec.n_classes, "label_smoothing": train.label_smoothing} | weight
            build_part(train.loss, "train.loss", **offered)
        for name, callback in train.callbacks.items():
            build_part(callback, f"train.callbacks.{name}")
        groups = [{"params": list(torch.nn.Linear(2, 2).parameters())}]
        optimizer = make_optimizer(optimizer_part(train, fused=False), groups, train)
        # A list may hold a value for each of the real network's groups.
        if not any(isinstance(value, list) for value in parts.get("train.schedule", {}).values()):
            Schedule(optimizer, train, _STEPS_PER_EPOCH)

"""A unit's parts: held to the code and the files that its key names, and tried before any training."""

import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from mibci.checking import PIN, maker_of
from mibci.config.parts import parts_of, with_each_part
from mibci.metrics import monitored
from mibci.models.spec import InputSpec
from mibci.settings import Part, Settings, TrainSettings, changed
from mibci.training.pinned import pin_digest, pinned, require_unchanged
from mibci.units.starting import Start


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


def require_buildable(settings: Settings, spec: InputSpec) -> None:
    """The parts of `train`, for a stand-in network. Without any, this imports nothing."""
    train = settings.train
    parts = {setting: part for setting, part in parts_of(settings).items() if setting.startswith("train.")}
    monitored(train.monitor, spec.n_classes)
    parts.pop("train.monitor", None)
    if not parts and "mirror" not in train.augmentations:
        return
    import torch

    from mibci.training.augmentation import Augmentation
    from mibci.training.callbacks import make_callbacks
    from mibci.training.optimising import Schedule, make_optimizer, optimizer_part
    from mibci.training.step import make_criterion

    with warnings.catch_warnings(action="ignore"), torch.random.fork_rng([]):
        for setting, part in parts.items():
            maker_of(part, setting)
        Augmentation(train, spec)
        make_criterion(train, torch.ones(spec.n_classes))
        make_callbacks(train, validates=train.selection != "last")
        groups = [{"params": [torch.nn.Parameter(torch.zeros(2, 2))]}]
        optimizer = make_optimizer(optimizer_part(train, fused=False), groups, train)
        # A list may hold a value for each of the real network's groups.
        if not any(isinstance(value, list) for value in parts.get("train.schedule", {}).values()):
            Schedule(optimizer, train, steps_per_epoch=100)

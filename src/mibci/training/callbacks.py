"""The callbacks of `train.callbacks`, and a trial of building every part."""

import torch
from lightning.pytorch import Callback

from mibci.checking import build_part
from mibci.errors import UserError
from mibci.models.spec import InputSpec
from mibci.settings import TrainSettings
from mibci.training.augmentation import Augmentation
from mibci.training.optimising import Schedule, make_optimizer, optimizer_part
from mibci.training.step import make_criterion


def make_callbacks(train: TrainSettings, validates: bool, fine_tunes: bool = False) -> dict[str, Callback]:
    """Fine-tuning on too few trials to validate does without those that follow a validation score."""
    callbacks = {}
    for name, part in train.callbacks.items():
        callback = build_part(part, setting := f"train.callbacks.{name}")
        if not isinstance(callback, Callback):
            raise UserError(f"{setting} ({part['_target_']}) must be a lightning.pytorch.Callback.")
        monitor = str(getattr(callback, "monitor", ""))
        if validates or not monitor.startswith("val"):
            callbacks[name] = callback
        elif not fine_tunes:
            raise UserError(
                f"{setting} follows {monitor}, and no trials are held out for it. "
                "Set train.selection=validation."
            )
    return callbacks


def try_parts(train: TrainSettings, spec: InputSpec) -> None:
    """Raise now what building them for a unit would raise. Nothing is trained."""
    with torch.random.fork_rng([]):
        Augmentation(train, spec)
        make_criterion(train, torch.ones(spec.n_classes))
        # With a rate per group, the schedule's arguments may depend on the network's groups.
        if not train.lr_groups:
            groups = [{"params": [torch.nn.Parameter(torch.zeros(2, 2))]}]
            Schedule(make_optimizer(optimizer_part(train, False), groups, train), train, 100)
        make_callbacks(train, train.selection != "last")

"""The optimiser, and the schedule of its rate."""

import inspect
import math
from typing import Any

from torch.optim import Optimizer
from torch.optim.lr_scheduler import CyclicLR, LRScheduler, OneCycleLR

from mibci.checking import blamed, build_part, maker_of
from mibci.errors import UserError
from mibci.settings import Part, TrainSettings
from mibci.training.part_state import part_state, restore_part

_TOTAL_STEPS = ("total_steps", "num_training_steps")


def optimizer_part(settings: TrainSettings, fused: bool, replayed: bool = False) -> Part:
    """Only a fused one reads its rate on the device, as a step that is `replayed` must."""
    if not isinstance(settings.optimizer, str):
        return settings.optimizer
    if settings.optimizer == "sgd":
        return {"_target_": "torch.optim.SGD", "momentum": settings.beta1, "fused": replayed or None}
    name = "AdamW" if settings.optimizer == "adamw" else "Adam"
    return {"_target_": f"torch.optim.{name}", "fused": fused or replayed or None}


def make_optimizer(part: Part, groups: list[dict[str, Any]], settings: TrainSettings) -> Optimizer:
    offered: dict[str, Any] = {"lr": settings.lr, "weight_decay": settings.weight_decay}
    # Adam's defaults would not suit every optimiser that has betas.
    if (betas := (settings.beta1, settings.beta2)) != (TrainSettings.beta1, TrainSettings.beta2):
        offered["betas"] = betas
    weights = groups[0]["params"] if [*map(list, groups)] == [["params"]] else groups
    optimizer = build_part(part, "train.optimizer", weights, **offered)
    if not isinstance(optimizer, Optimizer):
        raise UserError(f"train.optimizer ({part['_target_']}) must make a torch.optim.Optimizer.")
    if all(weight.is_cpu for group in optimizer.param_groups for weight in group["params"]):
        # Each step asks whether a GPU is capturing, and without a driver first searches the disk for one.
        vars(optimizer)["_accelerator_graph_capture_health_check"] = lambda: None
    return optimizer


class Constant:
    """The base of our schedules, which give each epoch's rate from the first one's."""

    def __init__(self, optimizer: Optimizer, max_epochs: int, min_lr: float = 0.0) -> None:
        self.optimizer, self.max_epochs, self.min_lr, self.epoch = optimizer, max_epochs, min_lr, 0
        self.first = [group["lr"] for group in optimizer.param_groups]
        self.set_rates()

    def rate(self, first: float, floor: float) -> float | None:
        return None  # a callback may set it

    def step(self) -> None:
        self.epoch += 1
        self.set_rates()

    def set_rates(self) -> None:
        for group, first in zip(self.optimizer.param_groups, self.first, strict=False):
            if (rate := self.rate(first, min(self.min_lr, first))) is not None:
                group["lr"] = rate


class Cosine(Constant):
    def rate(self, first: float, floor: float) -> float:
        return floor + (first - floor) * (1 + math.cos(math.pi * self.epoch / self.max_epochs)) / 2


class Drop(Constant):
    """To a tenth, after three fifths of the epochs."""

    def rate(self, first: float, floor: float) -> float:
        return max(floor, first / 10) if 5 * self.epoch >= 3 * self.max_epochs else first


class Halving(Constant):
    """Whenever the loss has not fallen for `patience` epochs."""

    def __init__(self, optimizer: Optimizer, max_epochs: int, patience: int, min_lr: float = 0.0) -> None:
        self.patience, self.lowest, self.stale, self.halvings = patience, math.inf, 0, 0
        super().__init__(optimizer, max_epochs, min_lr)

    def rate(self, first: float, floor: float) -> float:
        return max(floor, first / 2**self.halvings)

    def step(self, loss: float) -> None:  # type: ignore[override]
        self.stale, self.lowest = 0 if loss < self.lowest else self.stale + 1, min(loss, self.lowest)
        if self.stale >= self.patience:
            self.halvings, self.stale = self.halvings + 1, 0
        super().step()


def _schedule_part(settings: TrainSettings) -> Part:
    if not isinstance(settings.schedule, str):
        return dict(settings.schedule)
    cls = {"constant": Constant, "cosine": Cosine, "step": Drop, "plateau": Halving}[settings.schedule]
    patience = {"patience": settings.plateau_epochs} if cls is Halving else {}
    return {"_target_": f"{__name__}.{cls.__name__}", **patience}


def _counts_batches(part: Part) -> bool:
    maker = maker_of(part, "train.schedule")
    with blamed(part, "train.schedule"):
        return any(name in inspect.signature(maker).parameters for name in _TOTAL_STEPS)


class Schedule(LRScheduler):
    """A linear warm-up to the scheduler's first rates, and then the scheduler, over the epochs that are left.

    It is an LRScheduler so that Lightning's callbacks find it, and can put their own in its place.
    """

    def __init__(self, optimizer: Optimizer, settings: TrainSettings, steps_per_epoch: int) -> None:
        self.optimizer, self.warmup, self.epoch, self.held = optimizer, settings.warmup_epochs, 0, False
        self.part, epochs = _schedule_part(settings), max(1, settings.max_epochs - self.warmup)
        if (interval := self.part.pop("interval", None)) not in (None, "step", "epoch"):
            raise UserError(f"train.schedule.interval={interval} is not valid: it should be step or epoch.")
        self.per_batch = interval == "step" if interval else _counts_batches(self.part)
        total = epochs if interval == "epoch" else epochs * steps_per_epoch
        rates = [group["lr"] for group in optimizer.param_groups]
        self.scheduler = build_part(
            self.part,
            "train.schedule",
            optimizer,
            **dict.fromkeys(_TOTAL_STEPS, total),
            T_max=total if self.per_batch else epochs,
            steps_per_epoch=steps_per_epoch,
            max_epochs=epochs,
            max_lr=rates if len(rates) > 1 else rates[0],
            min_lr=settings.min_lr,
        )
        if not interval:
            cycles = isinstance(self.scheduler, OneCycleLR | CyclicLR)
            self.per_batch |= cycles or getattr(self.scheduler, "interval", None) == "step"
        with blamed(self.part, "train.schedule"):
            asked = inspect.signature(self.scheduler.step).parameters.values()
        self.follows_score = any(p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD for p in asked)
        self.first = [group["lr"] for group in optimizer.param_groups]
        self._warm_up()

    def step(self, epoch: int | None = None) -> None:
        """After each step of the optimiser."""
        if self.per_batch and self.epoch >= self.warmup and not self.held:
            with blamed(self.part, "train.schedule"):
                self.scheduler.step()

    def end_epoch(self, loss: float, accuracy: float) -> None:
        if self.held:
            return
        self.epoch += 1
        self._warm_up()
        if self.epoch > self.warmup and not self.per_batch:
            score = accuracy if getattr(self.scheduler, "mode", None) == "max" else loss
            with blamed(self.part, "train.schedule"):
                self.scheduler.step(*[score] * self.follows_score)

    def _warm_up(self) -> None:
        if self.epoch < self.warmup:
            for group, first in zip(self.optimizer.param_groups, self.first, strict=True):
                group["lr"] = first * ((self.epoch + 1) / self.warmup)

    def state_dict(self) -> dict[str, Any]:
        return {"epoch": self.epoch, "held": self.held, "scheduler": part_state(self.scheduler)}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.epoch, self.held = state_dict["epoch"], state_dict["held"]
        restore_part(self.scheduler, state_dict["scheduler"])

"""One batch's work: augmentation, the loss and the optimiser's step.

On resident data, nothing here copies from the host or waits for the device.
"""

import inspect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mibci.checking import blamed, build_part
from mibci.models.network import LOGGED, Batch, Criterion, Network, TwoDomainNetwork, classes_of
from mibci.settings import TrainSettings
from mibci.training.augmentation import Augmentation
from mibci.training.examples import Examples, Pick
from mibci.training.optimising import Schedule, make_optimizer, optimizer_part
from mibci.training.pretrained import parameter_groups
from mibci.training.task import Task, class_weights

AUXILIARY = "network adds"  # no name that a network would log
_CROSS_ENTROPY = {"_target_": "torch.nn.CrossEntropyLoss"}


class Outcome(NamedTuple):
    """Of a step, left on the device."""

    loss: Tensor
    logits: Tensor
    labels: Tensor


@contextmanager
def logging_to(logged: dict[str, list[Any]]) -> Iterator[None]:
    before = LOGGED.set(logged)
    try:
        yield
    finally:
        LOGGED.reset(before)


def make_criterion(settings: TrainSettings, weights: Tensor) -> Criterion:
    offered: dict[str, Any] = {"n_classes": len(weights), "label_smoothing": settings.label_smoothing}
    offered |= {"weight": weights} if settings.class_weighted else {}
    return build_part(settings.loss or _CROSS_ENTROPY, "train.loss", **offered)


class Step:
    """Learns from a batch. Which batch, and when the schedule moves on, is for the loop to say."""

    def __init__(
        self, network: Network, examples: Examples, task: Task, settings: TrainSettings, steps_per_epoch: int
    ) -> None:
        self.network, self.examples, self.settings = network, examples, settings
        self.labels = torch.from_numpy(np.repeat(task.labels, task.windows.count)).to(examples.device)
        self.dtype = getattr(torch, task.hardware.precision)
        self.scaler = torch.GradScaler(examples.device.type, enabled=self.dtype is torch.float16)
        self.augmentation = Augmentation(settings, network.spec)
        self.loss_part = settings.loss or _CROSS_ENTROPY
        weights = class_weights(task.labels[~task.validation], network.spec.n_classes)
        self.criterion = make_criterion(settings, torch.from_numpy(weights).to(examples.device))
        self.parts = [self.criterion, *self.augmentation.transforms]
        self.modules = nn.ModuleList(p for p in self.parts if isinstance(p, nn.Module)).to(examples.device)
        groups = parameter_groups(network, settings)
        if weights_of_parts := list(self.modules.parameters()):
            groups.append({"params": weights_of_parts})
        # Lightning refuses to clip for a fused optimiser in mixed precision.
        clips_scaled = self.dtype is not torch.float32 and task.trainer.get("gradient_clip_val")
        replayed = task.hardware.graphs and not self.labels.is_cpu and not clips_scaled
        self.optimizer_part = optimizer_part(
            settings, task.hardware.fast_paths and not clips_scaled, replayed
        )
        self.optimizer = make_optimizer(self.optimizer_part, groups, settings)
        closure = inspect.signature(self.optimizer.step).parameters.get("closure")
        self.needs_closure = closure is not None and closure.default is closure.empty  # as L-BFGS does
        self.schedule = Schedule(self.optimizer, settings, steps_per_epoch)
        self.logged: dict[str, list[Any]] = {}
        self.criteria: list[tuple[Tensor, Tensor]] = []  # of this step: logits, and their loss

    def learn(self, picks: Sequence[Pick]) -> Outcome:
        """From one pick; or, in balanced training, from the other subjects' and then the subject's own."""
        batches, device = [self.batch(pick) for pick in picks], self.examples.device.type
        with nullcontext() if self.dtype is torch.float32 else torch.autocast(device, self.dtype):
            loss, outcome = self.attempt(batches)
        self.optimizer.zero_grad()
        self.scaler.scale(loss).backward()
        try:
            self.scaler.step(self.optimizer)
        except Exception:  # entered only now, as it would add to every step's time
            with blamed(self.optimizer_part, "train.optimizer"):
                raise
        self.scaler.update()
        with torch.no_grad():
            self.network.constrain()
        return outcome

    def batch(self, pick: Pick) -> Batch:
        return self.augmentation(self.examples.take(pick), self.labels.index_select(0, pick.on_device))

    def attempt(self, batches: Sequence[Batch]) -> tuple[Tensor, Outcome]:
        """The loss to learn from. What the network adds to the criterion is logged."""
        logits, loss = self.loss(batches)
        plain = next((value for judged, value in self.criteria if judged is logits), loss)
        self.criteria.clear()
        if plain is not loss and len(batches) == 1 and not self.settings.rdrop:
            self.logged.setdefault(AUXILIARY, []).append(loss.detach() - plain.detach())
        return loss, Outcome(loss.detach(), logits.detach(), classes_of(batches[-1][1]))

    def judge(self, logits: Tensor, labels: Tensor) -> Tensor:
        loss = self.users_loss(logits, labels) if self.settings.loss else self.criterion(logits, labels)
        self.criteria.append((logits, loss))
        return loss

    def users_loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        with blamed(self.loss_part, "train.loss" + " on mixed labels, (batch, classes)" * (labels.ndim > 1)):
            loss = self.criterion(logits, labels)
            if not (isinstance(loss, Tensor) and loss.numel() == 1):
                raise TypeError("it must return one number as a tensor, such as the mean over the batch")
            if logits.requires_grad and not loss.requires_grad:
                raise TypeError("its result has no gradient. Compute it from the logits, in torch")
        return loss.squeeze()

    def loss(self, batches: Sequence[Batch]) -> tuple[Tensor, Tensor]:
        """The logits of the last batch, and the loss of all."""
        if len(batches) == 1:
            return batch_loss(self.network, *batches[0], self.judge, self.settings.rdrop)
        if isinstance(self.network, TwoDomainNetwork):
            return self.network.joint_loss(batches[0], batches[1], self.judge)
        (_, theirs), (logits, own) = (
            batch_loss(self.network, *batch, self.judge, self.settings.rdrop) for batch in batches
        )
        return logits, (theirs + own) / 2


def symmetric_divergence(first: Tensor, second: Tensor) -> Tensor:
    """The batch mean of (KL(p | q) + KL(q | p)) / 2, from logits."""
    log_p, log_q = first.float().log_softmax(-1), second.float().log_softmax(-1)
    return ((log_p.exp() - log_q.exp()) * (log_p - log_q)).sum(-1).mean() / 2


def batch_loss(
    network: Network, inputs: Sequence[Tensor], labels: Tensor, criterion: Criterion, rdrop: float
) -> tuple[Tensor, Tensor]:
    """Logits and loss, with R-Drop's term if its weight is not zero."""
    if not rdrop:
        return network.loss(inputs, labels, criterion)
    first, second, loss = network.paired_loss(inputs, labels, criterion)
    return first, loss + rdrop * symmetric_divergence(first, second)

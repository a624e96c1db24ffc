"""One batch's work: augmentation, the loss and the optimiser's step.

On resident data, nothing here copies from the host or waits for the device.
"""

from collections.abc import Sequence
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mibci.models.network import Batch, Criterion, Network, TwoDomainNetwork
from mibci.settings import TrainSettings
from mibci.training.examples import Examples, Pick
from mibci.training.task import Task, class_weights

_SHORTEST, _LONGEST = 0.02, 1 / 3  # CutMix's stretch, as a share of the trial


class Outcome(NamedTuple):
    """Of a step, left on the device."""

    loss: Tensor
    logits: Tensor
    labels: Tensor


class Step:
    """Learns from a batch. Which batch, and at what rate, is for the loop to say."""

    def __init__(self, network: Network, examples: Examples, task: Task) -> None:
        self.network, self.examples, self.settings = network, examples, task.train
        self.labels = torch.from_numpy(np.repeat(task.labels, task.windows.count)).to(examples.device)
        weights = class_weights(task.labels[~task.validation], network.spec.n_classes)
        self.criterion = nn.CrossEntropyLoss(
            torch.from_numpy(weights) if task.train.class_weighted else None,
            label_smoothing=task.train.label_smoothing,
        ).to(examples.device)
        optimizer = torch.optim.AdamW if task.train.optimizer == "adamw" else torch.optim.Adam
        self.optimizer = optimizer(
            network.parameters(),
            betas=(0.9, task.train.beta2),
            weight_decay=task.train.weight_decay,
            fused=task.hardware.fast_paths or None,
        )
        self.dtype = getattr(torch, task.hardware.precision)
        self.scaler = torch.GradScaler(examples.device.type, enabled=self.dtype is torch.float16)

    def learn(self, picks: Sequence[Pick]) -> Outcome:
        """From one pick; or, in balanced training, from the other subjects' and then the subject's own."""
        device = self.examples.device.type
        with nullcontext() if self.dtype is torch.float32 else torch.autocast(device, self.dtype):
            batches = [self.batch(pick) for pick in picks]
            logits, loss = self.loss(batches)
        self.optimizer.zero_grad()
        self.scaler.scale(loss).backward()
        self.scaler.step(self.optimizer)
        self.scaler.update()
        with torch.no_grad():
            self.network.constrain()
        return Outcome(loss.detach(), logits.detach(), batches[-1][1])

    def batch(self, pick: Pick) -> Batch:
        return augment(self.examples.take(pick), self.labels.index_select(0, pick.on_device), self.settings)

    def loss(self, batches: Sequence[Batch]) -> tuple[Tensor, Tensor]:
        """The logits of the last batch, and the loss of all."""
        if len(batches) == 1:
            return batch_loss(self.network, *batches[0], self.criterion, self.settings.rdrop)
        if isinstance(self.network, TwoDomainNetwork):
            return self.network.joint_loss(batches[0], batches[1], self.criterion)
        (_, theirs), (logits, own) = (
            batch_loss(self.network, *batch, self.criterion, self.settings.rdrop) for batch in batches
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


def augment(inputs: Sequence[Tensor], labels: Tensor, settings: TrainSettings) -> Batch:
    """Trials are mixed within their class only, and keep the graph of the trial whose place they take."""
    x, *graphs = inputs
    if settings.augmentation == "cutmix":
        parts = [cutmix(x, labels) for _ in range(settings.copies)]
    elif settings.augmentation in ("recombine", "recombine_only"):
        parts = [x] if settings.augmentation == "recombine" else []
        parts += [recombine(x, labels, settings.segments) for _ in range(settings.copies)]
    else:
        return list(inputs), labels
    return [torch.cat(parts), *(torch.cat([graph] * len(parts)) for graph in graphs)], labels.repeat(
        len(parts)
    )


def cutmix(x: Tensor, labels: Tensor) -> Tensor:
    """ST-GF's CutMix: half the trials get one stretch from the next trial of their class in the batch."""
    count, length = len(x), x.shape[-1]
    order = torch.arange(count, device=x.device)
    later = (labels[:, None] == labels) & (order[:, None] < order)
    donor = torch.where(later.any(1), later.to(torch.uint8).argmax(1), order)
    chance, size, place = torch.rand(3, count, 1, device=x.device)
    width = ((_SHORTEST + size * (_LONGEST - _SHORTEST)) * length).round()
    start = (place * (length - width + 1)).floor()
    time = torch.arange(length, device=x.device)
    replaced = (chance < 0.5) & (time >= start) & (time < start + width)
    return torch.where(replaced.view(count, *[1] * (x.ndim - 2), length), x.index_select(0, donor), x)


def recombine(x: Tensor, labels: Tensor, segments: int) -> Tensor:
    """Segment recombination: each stretch of a new trial comes from a random trial of its class, in place."""
    same_class = labels[:, None] == labels
    pieces = x.tensor_split(min(segments, x.shape[-1]), dim=-1)
    donors = (torch.rand(len(pieces), *same_class.shape, device=x.device) + same_class).argmax(-1)
    return torch.cat([piece.index_select(0, donor) for piece, donor in zip(pieces, donors, strict=True)], -1)

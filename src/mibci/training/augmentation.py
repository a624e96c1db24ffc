"""Augmentation of training batches. Trials are only ever mixed within their class."""

from collections.abc import Sequence

import torch
from torch import Tensor

from mibci.settings import TrainSettings

Batch = tuple[list[Tensor], Tensor]
_SHORTEST, _LONGEST = 0.02, 1 / 3  # CutMix's stretch, as a share of the trial


def augment(inputs: Sequence[Tensor], labels: Tensor, settings: TrainSettings) -> Batch:
    """A mixed trial keeps the graph, if any, of the trial whose place it takes."""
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

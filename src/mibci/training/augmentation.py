"""Augmentations: each takes a batch's signals and labels, and returns new ones.

Labels are class numbers, or (batch, classes) shares once trials of different classes have been mixed.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from mibci.checking import blamed, build_part
from mibci.models.network import Batch
from mibci.models.spec import InputSpec
from mibci.settings import Part, TrainSettings
from mibci.training.mirroring import mirror_orders

_SHORTEST, _LONGEST = 0.02, 1 / 3  # CutMix's stretch, as a share of the trial


class Augmentation:
    """Those of `train.augmentation`, in turn. A new trial keeps the graph of the one whose place it takes."""

    def __init__(self, settings: TrainSettings, spec: InputSpec) -> None:
        self.n_classes = spec.n_classes
        offered: dict[str, Any] = {"sfreq": spec.sfreq, "n_classes": spec.n_classes, "classes": spec.classes}
        offered |= {"channels": list(spec.channels), "ordered_ch_names": list(spec.channels)}
        self.parts = [_as_part(one, settings, spec) for one in settings.augmentations]
        self.transforms = [build_part(part, "train.augmentation", **offered) for part in self.parts]

    def __call__(self, inputs: Sequence[Tensor], labels: Tensor) -> Batch:
        x, *graphs = inputs
        for part, transform in zip(self.parts, self.transforms, strict=True):
            with blamed(part, "train.augmentation"):
                if isinstance(transform, Mirror):
                    x, labels, *graphs = transform(x, labels, *graphs)
                    continue
                x, labels = self._checked(transform(x, labels))
                if graphs and len(x) % len(graphs[0]):
                    raise ValueError("with a graph per trial, it must return whole copies of the batch")
                graphs = [torch.cat([graph] * (len(x) // len(graph))) for graph in graphs]
        return [x, *graphs], labels

    def _checked(self, result: Any) -> tuple[Tensor, Tensor]:
        if not (isinstance(result, tuple | list) and len(result) == 2 and isinstance(result[0], Tensor)):
            raise TypeError("it must return two tensors, (x, labels)")
        x, labels = result
        if isinstance(labels, tuple):  # braindecode's Mixup
            first, second, share = labels
            labels = _shares(second, self.n_classes).lerp(_shares(first, self.n_classes), share[:, None])
        if labels.shape not in ((len(x),), (len(x), self.n_classes)):
            raise ValueError(f"it returned {len(x)} trials with labels of shape {tuple(labels.shape)}")
        return x.float(), labels


def _as_part(one: str | Part, settings: TrainSettings, spec: InputSpec) -> Part:
    if not isinstance(one, str):
        return one
    recombining = {"copies": settings.copies, "segments": settings.segments}
    named: dict[str, tuple[type, dict[str, Any]]] = {
        "cutmix": (CutMix, {"copies": settings.copies}),
        "recombine": (Recombine, recombining),
        "recombine_only": (Recombine, recombining | {"keep": False}),
        "mixup": (Mixup, {"alpha": settings.mixup_alpha}),
        "mirror": (Mirror, {"positions": spec.positions}),
    }
    cls, arguments = named[one]
    return {"_target_": f"{__name__}.{cls.__name__}", **arguments}


def _shares(labels: Tensor, n_classes: int) -> Tensor:
    if labels.ndim == 2:
        return labels
    return (labels[:, None] == torch.arange(n_classes, device=labels.device)).float()


def _per_trial(values: Tensor, like: Tensor) -> Tensor:
    return values.view(-1, *[1] * (like.ndim - 1))


def _require_unmixed(labels: Tensor) -> None:
    if labels.ndim > 1:
        raise ValueError("it mixes trials of one class, so list it before mixup")


class CutMix:
    def __init__(self, copies: int = 1) -> None:
        self.copies = copies

    def __call__(self, x: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
        _require_unmixed(labels)
        return torch.cat([cutmix(x, labels) for _ in range(self.copies)]), labels.repeat(self.copies)


class Recombine:
    def __init__(self, copies: int = 1, segments: int = 8, keep: bool = True) -> None:
        self.copies, self.segments, self.keep = copies, segments, keep

    def __call__(self, x: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
        _require_unmixed(labels)
        parts = [x] * self.keep + [recombine(x, labels, self.segments) for _ in range(self.copies)]
        return torch.cat(parts), labels.repeat(len(parts))


class Mixup:
    """Blends each trial and its label with another's, by a Beta(alpha, alpha) share. Its own is larger."""

    def __init__(self, n_classes: int, alpha: float = 0.2) -> None:
        self.n_classes, self.alpha = n_classes, alpha

    def __call__(self, x: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
        alpha = x.new_full((len(x),), self.alpha)
        share = torch.distributions.Beta(alpha, alpha, validate_args=False).sample()
        share, donor = torch.minimum(share, 1 - share), torch.randperm(len(x), device=x.device)
        soft = _shares(labels, self.n_classes)
        return x.lerp(x[donor], _per_trial(share, x)), soft.lerp(soft[donor], share[:, None])


class Mirror(nn.Module):
    """In half the trials, left and right change places: channels, classes and the graph."""

    by_channel: Tensor
    by_class: Tensor

    def __init__(self, channels: Sequence[str], classes: Sequence[str], positions: Any) -> None:
        super().__init__()
        by_channel, by_class = mirror_orders(channels, classes, positions)
        self.register_buffer("by_channel", torch.tensor(by_channel))
        self.register_buffer("by_class", torch.tensor(by_class))

    def forward(self, x: Tensor, labels: Tensor, *graphs: Tensor) -> list[Tensor]:
        chosen, order = torch.rand(len(x), device=x.device) < 0.5, self.by_channel
        swapped = self.by_class[labels] if labels.ndim == 1 else labels[:, self.by_class]
        mirrored = (x.index_select(-2, order), swapped, *(graph[:, order][:, :, order] for graph in graphs))
        return [
            torch.where(_per_trial(chosen, old), new, old)
            for new, old in zip(mirrored, (x, labels, *graphs), strict=True)
        ]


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

"""What mibci's own decoders share: small networks that lie side by side along the maps."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.fast_path import FastPath, suits_kernels
from mibci.models.kernels.filters import depthwise
from mibci.models.network import Criterion, Network
from mibci.models.spec import InputSpec


class Ensemble(Network):
    """The members share batches, but no weight and no loss."""

    classifier: "Classifiers"

    def __init__(self, spec: InputSpec, shift: float, gain: float, *, by_channel: bool) -> None:
        super().__init__(spec)
        self.shift, self.gain, self.by_channel = round(shift * spec.sfreq), gain, by_channel

    def member_logits(self, x: Tensor) -> Tensor:
        """(batch, bands, channels, samples) to (batch, members, classes)."""
        raise NotImplementedError

    def forward(self, x: Tensor) -> Tensor:
        return self.member_logits(x).mean(1)

    def loss(self, inputs: Sequence[Tensor], labels: Tensor, criterion: Criterion) -> tuple[Tensor, Tensor]:
        logits = self.member_logits(self.jittered(inputs[0]))
        return logits.mean(1), criterion(logits.flatten(0, 1), labels.repeat_interleave(logits.shape[1], 0))

    def jittered(self, x: Tensor) -> Tensor:
        """The batch rolled in time, and each trial, or each of its channels, scaled by a log-normal gain."""
        shift = torch.randint(-self.shift, self.shift + 1, (), device=x.device)  # a CUDA graph draws it anew
        source = (torch.arange(x.shape[-1], device=x.device) - shift) % x.shape[-1]
        noise = torch.randn_like(x[:, :1, : None if self.by_channel else 1, :1])
        return x.gather(-1, source.expand_as(x)) * (self.gain * noise).exp()

    def classifier_layer(self) -> nn.Module:
        return self.classifier


class SeparableFilters(FastPath):
    """(batch, groups, inputs, samples) to (batch, groups x maps, ceil(samples / stride)).

    Each map mixes its group's inputs, then convolves with its own odd kernel, zero-padded.
    """

    def __init__(self, groups: int, inputs: int, maps: int, length: int, stride: int) -> None:
        super().__init__()
        self.spatial = nn.Parameter(torch.empty(groups, maps, inputs).uniform_(-1, 1) / inputs**0.5)
        self.temporal = nn.Parameter(torch.empty(groups * maps, length).uniform_(-1, 1) / length**0.5)
        self.stride = stride

    def forward(self, x: Tensor) -> Tensor:
        maps, length = self.temporal.shape
        if self.fast and suits_kernels(x):
            padding, mixing = (length // 2, length // 2), self.spatial.flatten(0, 1)
            return depthwise(x.flatten(1, 2), self.temporal, padding, self.stride, mixing=mixing)
        mixed = (self.spatial @ x).flatten(1, 2)
        return functional.conv1d(mixed, self.temporal[:, None], None, self.stride, length // 2, 1, maps)


class Classifiers(nn.Module):
    """A linear layer on each member's share of the features, giving (batch, members, classes)."""

    def __init__(self, shares: list[int], n_classes: int) -> None:
        super().__init__()
        self.shares = shares
        self.layers = nn.ModuleList(nn.Linear(share, n_classes) for share in shares)
        for parameter in self.parameters():
            nn.init.normal_(parameter, std=1e-3)  # no member starts with an opinion

    def forward(self, features: Tensor) -> Tensor:
        parts = features.split(self.shares, 1)
        return torch.stack([layer(part) for layer, part in zip(self.layers, parts, strict=True)], 1)

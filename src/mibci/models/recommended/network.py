"""The recommended decoder: an ensemble of small networks on the waveform and the power of a filter bank."""

from collections.abc import Sequence
from typing import Any, cast

import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.fast_path import FastPath, precise, suits_kernels
from mibci.models.kernels.filters import convolution, depthwise
from mibci.models.kernels.pooling import window_means, window_moments
from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.norm import MapNorm
from mibci.models.layers.vectorised import ELU, AveragePool
from mibci.models.network import Criterion, Network
from mibci.models.spec import InputSpec

# In samples, chosen for 100 Hz.
_KERNEL, _STRIDE, _POOL, _POWER_STEP = 25, 2, 4, 25
_SILENCE = 1e-6


class Recommended(Network):
    """The members lie side by side along the maps. They share batches, but no weight and no loss."""

    def __init__(
        self,
        spec: InputSpec,
        *,
        waveform_members: PositiveInt = 4,
        waveform_maps: PositiveInt = 16,
        power_members: PositiveInt = 2,
        power_maps: PositiveInt = 8,
        dropout: DropoutRate = 0.4,
        shift: NonNegativeFloat = 0.1,
        gain: NonNegativeFloat = 0.15,
    ) -> None:
        super().__init__(spec)
        bands = spec.require_bands("The recommended decoder")
        spec.require_samples("The recommended decoder", 2 * _STRIDE * _POWER_STEP)
        self.shift, self.gain = round(shift * spec.sfreq), gain
        maps, samples = waveform_members * waveform_maps, -(-spec.n_samples // _STRIDE)
        self.waveform = _Waveform(
            nn.Flatten(1, 2),
            nn.Unflatten(1, (1, -1)),  # a map sees all bands
            SeparableFilters(1, bands * spec.n_channels, maps, _KERNEL, _STRIDE),
            MapNorm(maps),
            ELU(),
            AveragePool(_POOL),
            nn.Dropout(dropout),
            nn.Conv1d(maps, maps, 5, padding=2, groups=waveform_members, bias=False),
            MapNorm(maps),
            ELU(),
            AveragePool(_POOL),
        )
        self.power = nn.Sequential(
            SeparableFilters(bands, spec.n_channels, power_members * power_maps, _KERNEL, _STRIDE),
            _LogPower(),
            MapNorm(bands * power_members * power_maps),
        )
        self.power_layout = (bands, power_members, power_maps)
        self.dropout = nn.Dropout(dropout)
        self.classifier = _Classifiers(
            [waveform_maps * (samples // _POOL**2)] * waveform_members
            + [bands * power_maps * (samples // _POWER_STEP - 1)] * power_members,
            spec.n_classes,
        )

    def member_logits(self, x: Tensor) -> Tensor:
        """(batch, bands, channels, samples) to (batch, members, classes)."""
        power = self.power(x).unflatten(1, self.power_layout).transpose(1, 2)  # member by member
        features = torch.cat([self.waveform(x).flatten(1), power.flatten(1)], 1)
        return self.classifier(self.dropout(features))

    def forward(self, x: Tensor) -> Tensor:
        return self.member_logits(x).mean(1)

    def loss(self, inputs: Sequence[Tensor], labels: Tensor, criterion: Criterion) -> tuple[Tensor, Tensor]:
        logits = self.member_logits(self.jittered(inputs[0]))
        return logits.mean(1), criterion(logits.flatten(0, 1), labels.repeat_interleave(logits.shape[1], 0))

    def jittered(self, x: Tensor) -> Tensor:
        """The batch rolled in time, and each trial scaled by a log-normal gain."""
        shift = torch.randint(-self.shift, self.shift + 1, (), device=x.device)  # a CUDA graph draws it anew
        source = (torch.arange(x.shape[-1], device=x.device) - shift) % x.shape[-1]
        return x.gather(-1, source.expand_as(x)) * (self.gain * torch.randn_like(x[:, :1, :1, :1])).exp()

    def stages(self) -> dict[str, nn.Module]:
        return {"waveform": self.waveform, "log power": self.power}

    def classifier_layer(self) -> nn.Module:
        return self.classifier


class _Waveform(FastPath, nn.Sequential):
    """Two rounds of filters, batch norm, ELU and pooling."""

    def forward(self, x: Tensor) -> Tensor:
        if not (self.fast and suits_kernels(x)):
            return super().forward(x)
        _, _, filters, norm, _, _, dropout, second, second_norm, _, _ = cast(Any, self)
        x = window_means(filters(x.flatten(1, 2)[:, None]), _POOL, norm, "elu", dropout)
        return window_means(
            convolution(x, second.weight, None, 2 * second.padding), _POOL, second_norm, "elu"
        )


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


class _LogPower(FastPath):
    """The log of the mean square in windows of two steps that overlap by one, in float32 at least."""

    def forward(self, x: Tensor) -> Tensor:
        if self.fast and suits_kernels(x):
            means, variances = window_moments(x, _POWER_STEP)
            power = variances.addcmul(means, means)
        else:
            steps = x.shape[-1] // _POWER_STEP
            power = (
                precise(x[..., : steps * _POWER_STEP]).unflatten(-1, (steps, _POWER_STEP)).square().mean(-1)
            )
        return (functional.avg_pool1d(power, 2, 1) + _SILENCE).log()


class _Classifiers(nn.Module):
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

"""The recommended decoder: an ensemble of small networks on the waveform and the power of a filter bank."""

from collections.abc import Sequence

import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.fast_path import FastPath, precise
from mibci.models.layers.convolution import banded
from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.norm import MapNorm
from mibci.models.layers.vectorised import ELU, AveragePool
from mibci.models.network import Criterion, Network
from mibci.models.spec import InputSpec

# In samples, chosen for 100 Hz.
_KERNEL, _STRIDE, _POOL, _POWER_STEP = 25, 2, 4, 25
_SILENCE = 1e-6

_BLOCK_OUTPUTS = 20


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
        self.waveform = nn.Sequential(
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


class SeparableFilters(FastPath):
    """(batch, groups, inputs, samples) to (batch, groups x maps, ceil(samples / stride)).

    Each map mixes its group's inputs, then convolves with its own odd kernel, zero-padded. A depthwise
    convolution's backward pass is slow on the CPU, so the fast form cuts the input into overlapping blocks
    and multiplies them by a banded matrix.
    """

    def __init__(self, groups: int, inputs: int, maps: int, length: int, stride: int) -> None:
        super().__init__()
        self.spatial = nn.Parameter(torch.empty(groups, maps, inputs).uniform_(-1, 1) / inputs**0.5)
        self.temporal = nn.Parameter(torch.empty(groups * maps, length).uniform_(-1, 1) / length**0.5)
        self.stride = stride

    def forward(self, x: Tensor) -> Tensor:
        maps, length = self.temporal.shape
        if not (self.fast and x.is_cpu):
            mixed = (self.spatial @ x).flatten(1, 2)
            return functional.conv1d(mixed, self.temporal[:, None], None, self.stride, length // 2, 1, maps)
        samples, block = x.shape[-1], _BLOCK_OUTPUTS * self.stride
        span = block + length - 1
        padded = functional.pad(x, (length // 2, length // 2 + -samples % block))
        blocks = padded.movedim(0, 2).unfold(-1, span, block).flatten(2)
        matrix = banded(self.temporal, block)[:, :: self.stride].contiguous()
        y = (self.spatial @ blocks).view(maps, -1, span) @ matrix.mT
        return y.view(maps, len(x), -1)[..., : -(-samples // self.stride)].transpose(0, 1).contiguous()


class _LogPower(nn.Module):
    """The log of the mean square in windows of two steps that overlap by one, in float32 at least."""

    def forward(self, x: Tensor) -> Tensor:
        steps = x.shape[-1] // _POWER_STEP
        x = precise(x[..., : steps * _POWER_STEP])
        power = x.unflatten(-1, (steps, _POWER_STEP)).square().mean(-1)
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

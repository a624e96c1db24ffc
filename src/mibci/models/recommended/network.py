"""The recommended decoder: an ensemble of small networks on the waveform and the power of a filter bank."""

from typing import Any, cast

import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.fast_path import FastPath, precise, suits_kernels
from mibci.models.kernels.filters import convolution
from mibci.models.kernels.pooling import window_means, window_moments
from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.norm import MapNorm
from mibci.models.layers.vectorised import ELU, AveragePool
from mibci.models.recommended.ensemble import Classifiers, Ensemble, SeparableFilters
from mibci.models.spec import InputSpec

# In samples, chosen for 100 Hz.
_KERNEL, _STRIDE, _POOL, _POWER_STEP = 25, 2, 4, 25
_SILENCE = 1e-6


class Recommended(Ensemble):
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
        super().__init__(spec, shift, gain, by_channel=False)
        bands = spec.require_bands("The recommended decoder")
        spec.require_samples("The recommended decoder", 2 * _STRIDE * _POWER_STEP)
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
        self.classifier = Classifiers(
            [waveform_maps * (samples // _POOL**2)] * waveform_members
            + [bands * power_maps * (samples // _POWER_STEP - 1)] * power_members,
            spec.n_classes,
        )

    def member_logits(self, x: Tensor) -> Tensor:
        power = self.power(x).unflatten(1, self.power_layout).transpose(1, 2)  # member by member
        features = torch.cat([self.waveform(x).flatten(1), power.flatten(1)], 1)
        return self.classifier(self.dropout(features))

    def stages(self) -> dict[str, nn.Module]:
        return {"waveform": self.waveform, "log power": self.power}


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

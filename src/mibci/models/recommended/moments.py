"""An ensemble that follows the short-time means and variances of learnt filters through a trial."""

from typing import Any, cast

import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor, nn

from mibci.models.fast_path import FastPath, precise, suits_kernels
from mibci.models.kernels.filters import convolution
from mibci.models.kernels.pooling import window_means, window_moments
from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.norm import MapNorm
from mibci.models.layers.vectorised import ELU, AveragePool
from mibci.models.recommended.ensemble import Classifiers, Ensemble, SeparableFilters
from mibci.models.spec import InputSpec

# In samples, chosen for 100 Hz.
_KERNEL, _STRIDE, _WINDOW, _POOL = 25, 2, 10, 2
_SAMPLES_A_STEP = _STRIDE * _WINDOW * _POOL**2
_FEATURES = 3  # of each map
_SILENCE, _LEAST_VARIANCE = 1e-12, 0.01


class Moments(Ensemble):
    """A `gainless` member cannot see how strong the channels are, so a new session's gains leave it alone."""

    def __init__(
        self,
        spec: InputSpec,
        *,
        members: PositiveInt = 3,
        gainless_members: PositiveInt = 1,
        maps: PositiveInt = 48,
        dropout: DropoutRate = 0.3,
        shift: NonNegativeFloat = 0.1,
        gain: NonNegativeFloat = 0.06,
    ) -> None:
        super().__init__(spec, shift, gain, by_channel=True)
        signals = spec.require_bands("The moments decoder") * spec.n_channels
        spec.require_samples("The moments decoder", _SAMPLES_A_STEP)
        self.filters = _Features(signals, members, maps, scaled_over=(2, 3))
        self.gainless_filters = _Features(signals, gainless_members, maps, scaled_over=(3,))
        count = members + gainless_members
        width = count * maps
        self.norm, self.dropout = MapNorm(_FEATURES * width), nn.Dropout(dropout)
        self.blocks = nn.Sequential(
            *(_Block(inputs, width, count, dropout) for inputs in (_FEATURES * width, width))
        )
        steps = -(-spec.n_samples // _STRIDE) * _STRIDE // _SAMPLES_A_STEP
        self.classifier = Classifiers([maps * steps] * count, spec.n_classes)

    def member_logits(self, x: Tensor) -> Tensor:
        features = torch.cat([self.filters(x), self.gainless_filters(x)], 2)
        return self.classifier(self.blocks(self.dropout(self.norm(features.mT).mT).mT).flatten(1))

    def stages(self) -> dict[str, nn.Module]:
        return {"moments": self.norm, "convolutions": self.blocks}


class _Features(FastPath):
    """(batch, bands, channels, samples) to (batch, windows, members x 3 x maps).

    Of each window they are the mean, the log variance, and that less its mean over the trial.
    """

    def __init__(self, signals: int, members: int, maps: int, scaled_over: tuple[int, ...]) -> None:
        super().__init__()
        self.filters = SeparableFilters(1, signals, members * maps, _KERNEL, _STRIDE)
        self.members, self.scaled_over = members, scaled_over

    def forward(self, x: Tensor) -> Tensor:
        x = precise(x)
        x = x * (x.square().mean(self.scaled_over, keepdim=True) + _SILENCE).rsqrt()
        maps = self.filters(x.flatten(1, 2)[:, None])
        if self.fast and suits_kernels(maps):
            means, variances = window_moments(maps, _WINDOW)
        else:
            windows = precise(maps[..., : maps.shape[2] // _WINDOW * _WINDOW]).unflatten(2, (-1, _WINDOW))
            means, variances = windows.mean(3), windows.var(3, correction=0)
        logs = (variances.mT + _LEAST_VARIANCE).log()
        features = (means.mT, logs, logs - logs.mean(1, keepdim=True))
        return torch.cat([each.unflatten(2, (self.members, -1)) for each in features], 3).flatten(2)


class _Block(FastPath, nn.Sequential):
    def __init__(self, inputs: int, maps: int, members: int, dropout: float) -> None:
        filters = nn.Conv1d(inputs, maps, 3, padding=1, groups=members, bias=False)
        super().__init__(filters, MapNorm(maps), ELU(), AveragePool(_POOL), nn.Dropout(dropout))

    def forward(self, x: Tensor) -> Tensor:
        if not (self.fast and suits_kernels(x)):
            return super().forward(x)
        filters, norm, _, _, dropout = cast(Any, self)
        return window_means(convolution(x, filters.weight, None, (1, 1)), _POOL, norm, "elu", dropout)

"""A filter across bands or electrodes, then batch norm, ELU and log-variance."""

from typing import cast

from torch import Tensor, nn

from mibci.models.fast_path import FastPath, suits_kernels
from mibci.models.kernels.filters import convolution
from mibci.models.kernels.pooling import log_variances
from mibci.models.layers.norm import MapNorm
from mibci.models.layers.variance import LogVariance
from mibci.models.layers.vectorised import ELU

_LIMITS = (1e-6, 1e6)  # of a variance


class FilteredPower(FastPath):
    """(batch, bands, channels, samples) to (batch, filters x rows, windows).

    Each filter spans all bands and `height` electrodes: all of them (one row is left) or one (a row
    per electrode).
    """

    def __init__(self, bands: int, filters: int, height: int, window: int) -> None:
        super().__init__()
        self.convolution = nn.Conv2d(bands, filters, (height, 1))
        self.norm = MapNorm(filters)
        self.activation = ELU()
        self.log_variance = LogVariance(window, floor=_LIMITS[0], ceiling=_LIMITS[1])

    def forward(self, x: Tensor, maps: Tensor | None = None) -> Tensor:
        """`maps` are the convolution's without its bias, if `BothFilters` has made them already."""
        weight, bias = self.convolution.weight, cast(Tensor, self.convolution.bias)
        if maps is None and self.fast and suits_kernels(x) and weight.shape[2] == x.shape[2]:
            maps = convolution(x.flatten(1, 2), weight.flatten(1, 2))
        if maps is not None:
            powers = log_variances(maps, self.log_variance.window, _LIMITS, self.norm, "elu", bias)
            return powers if len(powers) == len(x) else powers.view(len(x), -1, powers.shape[2])
        if self.fast and x.is_cpu:  # where the library's convolution is slow
            rows = x.reshape(x.shape[0], weight[0].numel(), -1)
            maps = (
                bias[:, None]
                .baddbmm(weight.flatten(1).expand(x.shape[0], -1, -1), rows)
                .unflatten(2, (-1, x.shape[3]))
            )
        else:
            maps = self.convolution(x)
        return self.log_variance(self.activation(self.norm(maps))).flatten(1, 2)

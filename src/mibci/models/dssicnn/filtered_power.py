"""A filter across bands or electrodes, then batch norm, ELU and log-variance."""

from torch import Tensor, nn

from mibci.models.fast_path import FastPath, suits_kernels
from mibci.models.kernels.dssicnn import BandSum
from mibci.models.kernels.filters import convolution
from mibci.models.kernels.pooling import window_moments
from mibci.models.layers.norm import MapNorm
from mibci.models.layers.variance import LogVariance


class FilteredPower(FastPath):
    """(batch, bands, channels, samples) to (batch, filters x rows, windows).

    Each filter spans all bands and `height` electrodes: all of them (one row is left) or one (a row
    per electrode, of a single filter).
    """

    def __init__(self, bands: int, filters: int, height: int, window: int) -> None:
        super().__init__()
        self.convolution = nn.Conv2d(bands, filters, (height, 1))
        self.norm = MapNorm(filters)
        self.log_variance = LogVariance(window, floor=1e-6, ceiling=1e6)

    def forward(self, x: Tensor) -> Tensor:
        if not (self.fast and suits_kernels(x) and not x.requires_grad):
            return self.log_variance(nn.functional.elu(self.norm(self.convolution(x)))).flatten(1, 2)
        weight, window = self.convolution.weight, self.log_variance.window
        if len(weight) == 1 and weight.shape[1:3] == (x.shape[1], 1):
            maps = BandSum.apply(x, weight)
        else:
            maps = convolution(x.flatten(1, 2), weight.flatten(1, 2))
        return self.log_variance.logarithm(
            window_moments(maps, window, self.norm, "elu", self.convolution.bias)[1]
        )

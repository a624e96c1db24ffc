"""A filter across bands or electrodes, then batch norm, ELU and log-variance."""

from torch import Tensor, nn
from torch.nn import functional

from mibci.models.fast_path import FastPath
from mibci.models.layers.log_variance import LogVariance


class FilteredPower(FastPath):
    """(batch, bands, channels, samples) to (batch, filters x rows, windows).

    Each filter spans all bands and `height` electrodes: all of them (one row is left) or one (a row
    per electrode). Either way the convolution is a matrix product, which is the fast form.
    """

    def __init__(self, bands: int, filters: int, height: int, window: int) -> None:
        super().__init__()
        self.convolution = nn.Conv2d(bands, filters, (height, 1))
        self.norm = nn.BatchNorm2d(filters)
        self.log_variance = LogVariance(window, floor=1e-6, ceiling=1e6)

    def forward(self, x: Tensor) -> Tensor:
        if self.fast:
            weight = self.convolution.weight.flatten(1)
            maps = weight.expand(len(x), -1, -1) @ x.reshape(len(x), weight.shape[1], -1)
            maps = (maps + self.convolution.bias[:, None]).unflatten(2, (-1, x.shape[-1]))
        else:
            maps = self.convolution(x)
        return self.log_variance(functional.elu(self.norm(maps))).flatten(1, 2)

"""A filter across bands or electrodes, then batch norm, ELU and log-variance."""

from torch import Tensor, nn

from mibci.models.fast_path import FastPath
from mibci.models.layers.log_variance import LogVariance
from mibci.models.layers.vectorised import ELU, MapNorm


class FilteredPower(FastPath):
    """(batch, bands, channels, samples) to (batch, filters x rows, windows).

    Each filter spans all bands and `height` electrodes: all of them (one row is left) or one (a row
    per electrode). Either way the convolution is a matrix product, which is the fast form.
    """

    def __init__(self, bands: int, filters: int, height: int, window: int) -> None:
        super().__init__()
        self.convolution = nn.Conv2d(bands, filters, (height, 1))
        self.norm = MapNorm(filters)
        self.activation = ELU()
        self.log_variance = LogVariance(window, floor=1e-6, ceiling=1e6)

    def forward(self, x: Tensor) -> Tensor:
        maps = self._as_product(x) if self.fast else self.convolution(x)
        return self.log_variance(self.activation(self.norm(maps))).flatten(1, 2)

    def _as_product(self, x: Tensor) -> Tensor:
        weight, bias = self.convolution.weight.flatten(1), self.convolution.get_parameter("bias")
        rows = x.reshape(x.shape[0], weight.shape[1], -1)
        maps = bias[:, None].baddbmm(weight.expand(x.shape[0], -1, -1), rows)
        return maps.unflatten(2, (-1, x.shape[-1]))

"""LI-DSN's two tokenizers: one token per stretch of time, and one per electrode."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.fast_path import FastPath, suits_kernels
from mibci.models.kernels.filters import convolution
from mibci.models.kernels.pooling import window_means, window_moments
from mibci.models.layers.norm import MapNorm, batch_affine, running_affine
from mibci.models.layers.stems import mix_and_filter
from mibci.models.layers.vectorised import AveragePool

_REACH, _STRIDE = 12, 5  # of the spatial tokenizer's filters


class TemporalTokenizer(FastPath):
    """(batch, channels, samples) to (batch, samples // pool, width): pool(GELU(K * BN(W x))), equation 1.

    DBConformer's has a second batch norm before the GELU, and starts from small weights.
    """

    def __init__(self, channels: int, width: int, kernel: int, pool: int, dbconformer: bool = False) -> None:
        super().__init__()
        self.pooling, self.padding = AveragePool(pool), ((kernel - 1) // 2, kernel // 2)
        self.pointwise = nn.Conv1d(channels, width, 1, bias=False)
        self.norm = MapNorm(width)
        self.depthwise = nn.Conv1d(width, width, kernel, groups=width, bias=False)
        self.second_norm = MapNorm(width) if dbconformer else nn.Identity()
        if dbconformer:
            for layer in (self.pointwise, self.depthwise):
                nn.init.normal_(layer.weight, std=0.01)

    def forward(self, x: Tensor) -> Tensor:
        if self.fast:
            maps = mix_and_filter(x, self.pointwise, self.norm, self.depthwise)
        else:
            maps = self.depthwise(functional.pad(self.norm(self.pointwise(x)), self.padding))
        if self.fast and suits_kernels(maps):
            norm = self.second_norm if isinstance(self.second_norm, MapNorm) else None
            return window_means(maps, self.pooling.length, norm, "gelu").mT
        return self.pooling(functional.gelu(self.second_norm(maps))).mT


class SpatialTokenizer(FastPath):
    """(batch, channels, samples) to (batch, channels, width): W mean(BN(GELU(k * x))), equations 2 and 3."""

    def __init__(self, maps: int, width: int) -> None:
        super().__init__()
        self.convolution = nn.Conv1d(1, maps, 2 * _REACH + 1, _STRIDE, _REACH)
        self.norm = MapNorm(maps)
        self.projection = nn.Linear(maps, width)

    def forward(self, x: Tensor) -> Tensor:
        signals = x.flatten(0, 1)[:, None]
        if self.fast and suits_kernels(x):
            pooled = self._pool_then_normalise(signals)
        else:
            pooled = self.norm(functional.gelu(self.convolution(signals))).mean(-1)
        return self.projection(pooled.unflatten(0, x.shape[:2]))

    def _pool_then_normalise(self, signals: Tensor) -> Tensor:
        """The norm is affine, so it commutes with the mean over time once its statistics are known."""
        maps = convolution(signals, self.convolution.weight, None, (_REACH, _REACH), _STRIDE)
        pooled, within = window_moments(maps, maps.shape[2], None, "gelu", self.convolution.bias)
        pooled = pooled.squeeze(2)
        if self.norm.training:
            between, mean = torch.var_mean(pooled, 0, correction=0)
            scale, shift = batch_affine(
                self.norm, mean, within.mean((0, 2)) + between, len(maps) * maps.shape[2]
            )
        else:
            scale, shift = running_affine(self.norm)
        return pooled * scale + shift

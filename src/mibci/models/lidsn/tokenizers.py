"""LI-DSN's two tokenizers: one token per stretch of time, and one per electrode."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.fast_path import FastPath, full_precision
from mibci.models.layers.norm import MapNorm, batch_affine, running_affine
from mibci.models.layers.stems import mix_and_filter
from mibci.models.layers.vectorised import block_means


class TemporalTokenizer(FastPath):
    """(batch, channels, samples) to (batch, samples // pool, width): pool(GELU(K * BN(W x))), equation 1.

    DBConformer's has a second batch norm before the GELU, and starts from small weights.
    """

    def __init__(self, channels: int, width: int, kernel: int, pool: int, dbconformer: bool = False) -> None:
        super().__init__()
        self.pool, self.padding = pool, ((kernel - 1) // 2, kernel // 2)
        self.pointwise = nn.Conv1d(channels, width, 1, bias=False)
        self.norm = MapNorm(width)
        self.depthwise = nn.Conv1d(width, width, kernel, groups=width, bias=False)
        self.second_norm = MapNorm(width) if dbconformer else nn.Identity()
        if dbconformer:
            for convolution in (self.pointwise, self.depthwise):
                nn.init.normal_(convolution.weight, std=0.01)

    def forward(self, x: Tensor) -> Tensor:
        if not self.fast:
            maps = self.depthwise(functional.pad(self.norm(self.pointwise(x)), self.padding))
            return functional.avg_pool1d(functional.gelu(self.second_norm(maps)), self.pool).mT
        maps = mix_and_filter(x, self.pointwise, self.norm, self.depthwise)
        return block_means(functional.gelu(self.second_norm(maps)), self.pool).mT


class SpatialTokenizer(FastPath):
    """(batch, channels, samples) to (batch, channels, width): W mean(BN(GELU(k * x))), equations 2 and 3."""

    def __init__(self, maps: int, width: int) -> None:
        super().__init__()
        self.convolution = nn.Conv1d(1, maps, 25, stride=5, padding=12)
        self.norm = MapNorm(maps)
        self.projection = nn.Linear(maps, width)

    def forward(self, x: Tensor) -> Tensor:
        signals = x.flatten(0, 1)[:, None]
        if self.fast:
            with full_precision(x):
                pooled = self._pool_then_normalise(signals.to(self.convolution.weight.dtype))
        else:
            pooled = self.norm(functional.gelu(self.convolution(signals))).mean(-1)
        return self.projection(pooled.unflatten(0, x.shape[:2]))

    def _pool_then_normalise(self, signals: Tensor) -> Tensor:
        """The norm is affine, so it commutes with the mean over time once its statistics are known."""
        maps = self.convolution(signals)
        if self.training:
            pooled, variance = _GeluMoments.apply(maps)
            scale, shift = batch_affine(self.norm, pooled.mean(0), variance, maps[:, 0].numel())
        else:
            pooled = functional.gelu(maps).mean(-1)
            scale, shift = running_affine(self.norm)
        return pooled * scale + shift


class _GeluMoments(torch.autograd.Function):
    """Of GELU(x), for x (signals, maps, samples): the means over time, and each map's overall variance.

    Written by hand so that each pass makes only one temporary of the size of x.
    """

    @staticmethod
    def forward(ctx: Any, x: Tensor) -> tuple[Tensor, Tensor]:
        centred = functional.gelu(x)
        means = centred.mean(-1)
        centred -= means.mean(0)[:, None]
        ctx.save_for_backward(x, centred)
        return means, torch.linalg.vector_norm(centred, dim=-1).square().mean(0) / x.shape[-1]

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, of_means: Tensor, of_variance: Tensor) -> Tensor:
        x, centred = ctx.saved_tensors
        signals, _, samples = x.shape
        gradient = centred * (of_variance[:, None] * (2 / (signals * samples)))
        gradient += of_means[..., None] / samples
        return torch.ops.aten.gelu_backward.grad_input(gradient, x, grad_input=gradient)

"""A filter across bands or electrodes, then batch norm, ELU and log-variance."""

from math import e, log2
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from mibci.models.fast_path import FastPath, on_exact_cpu
from mibci.models.layers.norm import MapNorm, batch_moments, track
from mibci.models.layers.variance import WITH_ELU, FewSignals, LogVariance
from mibci.models.layers.vectorised import ELU

_CACHED_VALUES = 512_000  # a few arrays of this size stay in the processor's cache


class _Product(torch.autograd.Function):
    """weight @ rows. On the CPU, the weight's gradient is quicker with the taller factor first."""

    @staticmethod
    def forward(ctx: Any, weight: Tensor, rows: Tensor) -> Tensor:
        ctx.save_for_backward(weight, rows)
        return weight.expand(len(rows), -1, -1).bmm(rows)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor | None]:
        weight, rows = ctx.saved_tensors
        of_weight = rows.bmm(gradient.mT).sum(0).T if len(weight) > 1 else gradient.bmm(rows.mT).sum(0)
        return of_weight, weight.T @ gradient if ctx.needs_input_grad[1] else None


class _ActivatedVariance(torch.autograd.Function):
    """Batch norm, ELU and each window's variance of (batch, maps, rows, samples), a few trials at a time.

    ELU(z) + 1 = max(z, 0) + slope, where slope = exp(min(z, 0)) is its derivative. The 1 has no variance.
    """

    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, eps: float, window: int) -> Any:
        size, used = max(1, _CACHED_VALUES // x[0].numel()), x.shape[-1] - x.shape[-1] % window
        mean, variance = batch_moments(x.flatten(2))
        centre, inverse_deviation = mean[:, None, None], (variance + eps).rsqrt()
        scale, shift = (weight * inverse_deviation)[:, None, None], bias[:, None, None]
        slopes, deviations = x.new_empty(*x.shape[:-1], used), []
        for part, slope in zip(x[..., :used].split(size), slopes.split(size), strict=True):
            z = (part - centre).mul_(scale).add_(shift)
            torch.clamp(z, max=0, out=slope).mul_(log2(e)).exp2_()  # exp2 is cheaper than exp
            windows = z.relu_().add_(slope).unflatten(-1, (-1, window))
            windows.sub_(windows.mean(-1, keepdim=True))
            deviations.append(torch.linalg.vector_norm(windows, dim=-1))
            slope.mul_(z)  # now the slope of half the window's sum of squares
        ctx.eps, ctx.window = eps, window
        ctx.save_for_backward(x, weight, mean, inverse_deviation, slopes)
        ctx.mark_non_differentiable(mean, variance)
        return torch.cat(deviations).square() / window, mean, variance

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor, *_: Tensor) -> tuple[Tensor | None, ...]:
        x, weight, mean, inverse_deviation, slopes = ctx.saved_tensors
        of_z = (slopes.unflatten(-1, (-1, ctx.window)) * (2 / ctx.window * gradient)[..., None]).flatten(-2)
        if left_over := x.shape[-1] % ctx.window:
            of_z = nn.functional.pad(of_z, (0, left_over))
        of_x, of_weight, of_bias = torch.ops.aten.native_batch_norm_backward(
            of_z.flatten(2),
            x.flatten(2),
            weight,
            None,
            None,
            mean,
            inverse_deviation,
            True,
            ctx.eps,
            [True] * 3,
        )
        return of_x.view_as(x), of_weight, of_bias, None, None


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
        filters, bands, height, _ = self.convolution.weight.shape
        if (
            self.fast
            and bands * height < filters
            and height == x.shape[2]
            and FewSignals.suit(x, self.log_variance.window)
        ):
            return self._from_covariance(x)
        if self.fast and self.training and on_exact_cpu(x):
            return self._fused(x).flatten(1, 2)
        maps = self._as_product(x) if self.fast else self.convolution(x)
        return self.log_variance(self.activation(self.norm(maps))).flatten(1, 2)

    def _as_product(self, x: Tensor) -> Tensor:
        weight, bias = self.convolution.weight.flatten(1), self.convolution.get_parameter("bias")
        rows = x.reshape(x.shape[0], weight.shape[1], -1)
        maps = bias[:, None].baddbmm(weight.expand(x.shape[0], -1, -1), rows)
        return maps.unflatten(2, (-1, x.shape[-1]))

    def _from_covariance(self, x: Tensor) -> Tensor:
        weight, bias = self.convolution.weight.flatten(1), self.convolution.get_parameter("bias")
        signals = FewSignals(x.flatten(1, 2)[:, None], self.log_variance.window)
        return self.log_variance.of_squares(signals.squares(weight[None], bias[None], self.norm, WITH_ELU))

    def _fused(self, x: Tensor) -> Tensor:
        weight, bias = self.convolution.weight.flatten(1), self.convolution.get_parameter("bias")
        maps = _Product.apply(weight, x.reshape(len(x), weight.shape[1], -1)).unflatten(2, (-1, x.shape[-1]))
        # The norm removes the filter's bias: it moves only the running mean, and its gradient is zero.
        arguments = (self.norm.weight, self.norm.bias + 0 * bias, self.norm.eps, self.log_variance.window)
        variances, mean, variance = _ActivatedVariance.apply(maps, *arguments)
        track(self.norm, mean + bias, variance, maps.numel() // len(weight))
        return self.log_variance.logarithm(variances)

"""A filter across bands or electrodes, then batch norm, ELU and log-variance."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from mibci.models.fast_path import FastPath, on_exact_cpu
from mibci.models.layers.norm import BatchMoments, MapNorm, tracked_moments
from mibci.models.layers.variance import WITH_ELU, FewSignals, LogVariance
from mibci.models.layers.vectorised import ELU, LOG2_E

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
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, moments: BatchMoments, window: int) -> Any:
        size, used = max(1, _CACHED_VALUES // x[0].numel()), x.shape[-1] - x.shape[-1] % window
        centre, inverse_deviation = moments.mean[:, None, None], (moments.variance + moments.eps).rsqrt()
        scale, shift = (weight * inverse_deviation)[:, None, None], bias[:, None, None]
        slopes, deviations = x.new_empty(*x.shape[:-1], used), []
        for part, slope in zip(x[..., :used].split(size), slopes.split(size), strict=True):
            z = (part - centre).mul_(scale).add_(shift)
            torch.clamp(z, max=0, out=slope).mul_(LOG2_E).exp2_()  # exp2 is cheaper than exp
            windows = z.relu_().add_(slope).unflatten(-1, (-1, window))
            windows.sub_(windows.mean(-1, keepdim=True))
            deviations.append(torch.linalg.vector_norm(windows, dim=-1))
            slope.mul_(z)  # now the slope of half the window's sum of squares
        ctx.moments, ctx.window = moments, window
        ctx.save_for_backward(x, weight, slopes)
        return torch.cat(deviations).square() / window

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        x, weight, slopes = ctx.saved_tensors
        of_z = (slopes.unflatten(-1, (-1, ctx.window)) * (2 / ctx.window * gradient)[..., None]).flatten(-2)
        if left_over := x.shape[-1] % ctx.window:
            of_z = nn.functional.pad(of_z, (0, left_over))
        of_x, of_weight, of_bias = ctx.moments.gradients(of_z.flatten(2), x.flatten(2), weight)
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
        if not self.fast:
            return self._power(self.convolution(x))
        weight, bias = self.convolution.weight.flatten(1), self.convolution.get_parameter("bias")
        (filters, inputs), window = weight.shape, self.log_variance.window
        if inputs < filters and self.convolution.kernel_size[0] == x.shape[2] and FewSignals.suit(x, window):
            signals = FewSignals(x.flatten(1, 2)[:, None], window)
            squares = signals.squares(weight[None], bias[None], self.norm, WITH_ELU)
            return self.log_variance.of_squares(squares)
        rows, by_row = x.reshape(x.shape[0], inputs, -1), (-1, x.shape[-1])
        if self.training and on_exact_cpu(x):
            return self._fused_power(_Product.apply(weight, rows).unflatten(2, by_row), bias)
        maps = bias[:, None].baddbmm(weight.expand(x.shape[0], -1, -1), rows)
        return self._power(maps.unflatten(2, by_row))

    def _power(self, maps: Tensor) -> Tensor:
        return self.log_variance(self.activation(self.norm(maps))).flatten(1, 2)

    def _fused_power(self, maps: Tensor, bias: Tensor) -> Tensor:
        """The norm removes the filter's bias: it moves only the running mean, and its gradient is zero."""
        moments, window = tracked_moments(maps.flatten(2), self.norm, bias), self.log_variance.window
        shift = self.norm.bias + 0 * bias
        variances = _ActivatedVariance.apply(maps, self.norm.weight, shift, moments, window)
        return self.log_variance.logarithm(variances).flatten(1, 2)

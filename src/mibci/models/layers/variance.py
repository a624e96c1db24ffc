"""The logarithm of the variance in consecutive windows, alone or in one step with the layers before it."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from mibci.models.fast_path import FastPath, on_exact_cpu, precise
from mibci.models.layers.norm import Norm, batch_affine, filtered_moments, running_affine

_CACHED_VALUES = 256_000


class _SquaredDeviations(torch.autograd.Function):
    """Their sum over the last axis. On the CPU `var` runs a scalar loop; these steps are vectorised."""

    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        centred = x - x.mean(-1, keepdim=True)
        ctx.save_for_backward(centred)
        return torch.linalg.vector_norm(centred, dim=-1).square()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        return ctx.saved_tensors[0] * (2 * gradient).unsqueeze(-1)


class LogVariance(FastPath):
    """(..., samples) to (..., samples // window), in float32 at least. Left-over samples are dropped.

    The result is log(clamp(variance, floor, ceiling) + offset).
    """

    def __init__(
        self,
        window: int,
        *,
        unbiased: bool = False,
        floor: float = 0.0,
        ceiling: float | None = None,
        offset: float = 0.0,
    ) -> None:
        super().__init__()
        self.window, self.correction = window, int(unbiased)
        self.floor, self.ceiling, self.offset = floor, ceiling, offset

    def forward(self, x: Tensor) -> Tensor:
        x = precise(x)
        count = x.shape[-1] // self.window
        if count * self.window < x.shape[-1]:
            x = x[..., : count * self.window]
        windows = x.unflatten(-1, (count, self.window))
        if self.fast and x.is_cpu:
            return self.of_squares(_SquaredDeviations.apply(windows))
        return self.logarithm(windows.var(-1, correction=self.correction))

    def of_squares(self, squares: Tensor) -> Tensor:
        """From each window's sum of squared deviations."""
        return self.logarithm(squares / (self.window - self.correction))

    def logarithm(self, variance: Tensor) -> Tensor:
        variance = variance.clamp(self.floor, self.ceiling)
        return torch.log(variance + self.offset if self.offset else variance)


def _silu_(z: Tensor) -> Tensor:
    """In place. It returns the slope."""
    gate = z.sigmoid()
    return gate.lerp_(z.new_ones(()), z.mul_(gate))


class _Squares(torch.autograd.Function):
    """Of SiLU(weights @ rows), the sum of squared deviations along the last axis.

    The gradient that arrives is one number per mixture, so the backward pass is matrix products alone.
    """

    @staticmethod
    def forward(ctx: Any, weights: Tensor, rows: Tensor, learns: bool) -> Tensor:
        (count, maps, _), samples = weights.shape, rows.shape[-1]
        size, keeps = max(1, _CACHED_VALUES // (maps * samples)), learns and ctx.needs_input_grad[1]
        norms, products = rows.new_empty(count, maps), rows.new_empty(count, rows.shape[1], maps)
        slopes = rows.new_empty(count, maps, samples if keeps else 0)
        parts = (x.split(size) for x in (weights, rows, norms, products, slopes))
        for weight, row, norm, product, kept in zip(*parts, strict=True):
            z = row.new_zeros(len(row), maps, samples).baddbmm_(weight, row)
            slope = _silu_(z)
            torch.linalg.vector_norm(z.sub_(z.sum(-1, keepdim=True), alpha=1 / samples), dim=-1, out=norm)
            if learns:
                torch.bmm(row, torch.mul(slope, z, out=kept if keeps else z).mT, out=product)
        ctx.save_for_backward(weights, products, slopes)
        return norms.square_()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor | None, None]:
        weights, products, slopes = ctx.saved_tensors
        twice = 2 * gradient[..., None]
        of_rows = None
        if ctx.needs_input_grad[1]:
            of_rows = slopes.new_zeros(len(slopes), weights.shape[2], slopes.shape[2])
            of_rows.baddbmm_((twice * weights).mT, slopes)
        return twice * products.mT, of_rows, None


class _Rows(torch.autograd.Function):
    """x - centre above a row of ones, and those rows' products with each other."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, centre: Tensor) -> tuple[Tensor, Tensor]:
        rows = x.new_empty(*x.shape[:-2], x.shape[-2] + 1, x.shape[-1])
        torch.sub(x, centre, out=rows[..., :-1, :])
        rows[..., -1, :] = 1
        ctx.save_for_backward(rows)
        return rows, rows @ rows.mT

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, of_rows: Tensor, of_gram: Tensor) -> tuple[Tensor, None]:
        total = of_rows.contiguous()  # made by `_Squares` for this alone, so it may be overwritten
        total.flatten(0, 2).baddbmm_((of_gram + of_gram.mT).flatten(0, 2), ctx.saved_tensors[0].flatten(0, 2))
        return total[..., :-1, :], None


class FewSignals:
    """Many mixtures of a few signals, then batch norm, SiLU and each window's variance, as one step.

    The norm's statistics follow from the signals' covariance, so it folds into the mixing weights. The
    mixtures are then made a few at a time, and stay in the CPU's cache. Signals are (batch, groups, signals,
    samples), weights (groups, maps, signals) and biases (groups, maps).
    """

    @staticmethod
    def suit(x: Tensor, window: int) -> bool:
        return on_exact_cpu(x) and x.shape[-1] % window == 0

    def __init__(self, x: Tensor, window: int) -> None:
        self.count = len(x) * x.shape[-1]
        # Centred, or an offset would swamp the covariance. A row of ones carries the bias.
        self.centre = x.detach().sum(-1).sum(0) / self.count
        windows = x.unflatten(-1, (-1, window)).transpose(2, 3)
        self.rows, self.gram = _Rows.apply(windows, self.centre[:, None, :, None])

    def moments(self) -> tuple[Tensor, Tensor]:
        """The signals' mean and covariance in each group, in float64."""
        gram = self.gram.double().sum((0, 2)) / self.count
        mean = gram[:, -1, :-1]
        return mean + self.centre, gram[:, :-1, :-1] - mean[:, :, None] * mean[:, None]

    def squares(
        self, weight: Tensor, bias: Tensor, norm: Norm, moments: tuple[Tensor, Tensor] | None = None
    ) -> Tensor:
        """(batch, groups x maps, windows): the sums of squared deviations after norm and SiLU."""
        if norm.training:
            mean, variance = filtered_moments(weight, *(moments or self.moments()))
            scale, shift = batch_affine(norm, mean + bias.flatten(), variance, self.count)
        else:
            scale, shift = running_affine(norm)
        offset = bias[..., None] + weight @ self.centre[..., None]
        scale, shift = scale.view(offset.shape), shift.view(offset.shape)
        affine = torch.cat([scale * weight, torch.addcmul(shift, scale, offset)], -1)
        weights = affine[:, None].expand(*self.rows.shape[:3], -1, -1).flatten(0, 2)
        squares = _Squares.apply(weights, self.rows.flatten(0, 2), torch.is_grad_enabled())
        return squares.unflatten(0, self.rows.shape[:3]).mT.flatten(1, 2)

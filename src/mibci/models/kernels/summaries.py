"""Batch norm and an activation of (batch, samples, maps), read out as sums and variances, and not kept."""

from typing import Any, Literal

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from mibci.models.kernels.loading import Loops
from mibci.models.layers.norm import Norm, batch_affine

_LOOPS = Loops("summaries")


def summarise(
    x: Tensor, norm: Norm, activation: Literal["elu", "gelu"], pool: int, window: int | None = None
) -> tuple[Tensor, Tensor]:
    """Of activation(norm(x)), the sums of runs of `pool`, and the squared deviations in runs of `window`.

    Both are (batch, runs, maps). Samples that are left over make a shorter last run.
    """
    x, (batch, samples, maps) = x.contiguous(), x.shape
    with torch.no_grad():
        if norm.training:
            sums = x.new_zeros(batch, 2, maps)
            _LOOPS.moments(x, sums)
            offsets, squares = (sums / samples).unbind(1)
            between, mean = torch.var_mean(x[:, 0] + offsets, 0, correction=0)
            variance = between + (squares - offsets.square()).mean(0).clamp(min=0)
            batch_affine(norm, mean, variance, batch * samples)
        else:
            assert norm.running_mean is not None and norm.running_var is not None
            mean, variance = norm.running_mean, norm.running_var
        spread = (variance + norm.eps).rsqrt()
    plan = (activation == "gelu", pool, window or samples)
    return _Summarise.apply(x, norm.weight, norm.bias, mean, spread, norm.training, plan)


class _Summarise(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        x: Tensor,
        weight: Tensor,
        bias: Tensor,
        mean: Tensor,
        spread: Tensor,
        of_batch: bool,
        plan: Any,
    ) -> tuple[Tensor, Tensor]:
        (batch, samples, maps), (_, pool, window) = x.shape, plan
        affine, pooled = (
            torch.stack([mean, weight * spread, bias]),
            x.new_zeros(batch, -(-samples // pool), maps),
        )
        firsts, plains, squares = x.new_zeros(3, batch, -(-samples // window), maps)
        _LOOPS.summarise(x, affine, *plan, pooled, firsts, plains, squares)
        offsets = plains / torch.arange(samples, 0, -window).clamp(max=window)[:, None]
        ctx.save_for_backward(x, affine, spread, firsts + offsets)
        ctx.of_batch, ctx.plan = of_batch, plan
        return pooled, squares.addcmul(plains, offsets, value=-1)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, of_pooled: Tensor, of_squares: Tensor) -> tuple[Tensor | None, ...]:
        x, affine, spread, means = ctx.saved_tensors
        (batch, samples, maps), of_x = x.shape, torch.empty_like(x)
        sums = x.new_zeros(batch, 2, maps)
        given = (x, affine, *ctx.plan, means, of_pooled.contiguous(), of_squares.contiguous(), sums)
        _LOOPS.learn(*given, x.new_zeros(2, maps), None)
        of_bias, weighted = sums.sum(0)
        of_weight = weighted * spread
        _LOOPS.learn(
            *given, torch.stack([of_bias, of_weight * spread]) * (ctx.of_batch / (batch * samples)), of_x
        )
        return of_x, of_weight, of_bias, None, None, None, None

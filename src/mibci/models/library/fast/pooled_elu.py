"""Batch norm, ELU and average pooling as one training step, with few passes over the maps."""

from math import e, gcd, log2
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from mibci.models.library.fast.moments import track


class _PooledELU(torch.autograd.Function):
    """ELU(y) = max(y, 0) + slope - 1, where slope = exp(min(y, 0)) is also its derivative."""

    @staticmethod
    def forward(
        ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, eps: float, length: int
    ) -> tuple[Tensor, ...]:
        batch, maps, samples = x.shape
        mean = x.sum(-1).sum(0) / (batch * samples)
        centred = x - mean[:, None]
        variance = torch.linalg.vector_norm(centred, dim=-1).square().sum(0) / (batch * samples)
        inverse_deviation = (variance + eps).rsqrt()
        # In units of ln 2, since exp2 is cheaper than exp.
        y = centred[..., : samples - samples % length] * (log2(e) * weight * inverse_deviation)[:, None]
        slope = y.add_(log2(e) * bias[:, None]).clamp(max=0).exp2_()
        y.relu_().add_(slope, alpha=log2(e))
        pooled = y.view(-1, length) @ y.new_full((length,), 1 / (length * log2(e)))
        ctx.eps, ctx.length = eps, length
        ctx.save_for_backward(x, weight, mean, inverse_deviation, slope)
        ctx.mark_non_differentiable(mean, variance)
        return pooled.view(batch, maps, -1) - 1, mean, variance

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor, *_: Tensor) -> tuple[Tensor | None, ...]:
        x, weight, mean, inverse_deviation, slope = ctx.saved_tensors
        run = gcd(gradient.numel(), 8)  # repeating each value is quickest as a product, several at a time
        repeat = torch.eye(run, dtype=x.dtype, device=x.device).repeat_interleave(ctx.length, 1) / ctx.length
        spread = gradient.reshape(-1, run) @ repeat
        of_y, used = torch.empty_like(x), slope.shape[-1]
        torch.mul(spread.view_as(slope), slope, out=of_y[..., :used])
        of_y[..., used:] = 0
        gradients = torch.ops.aten.native_batch_norm_backward(
            of_y, x, weight, None, None, mean, inverse_deviation, True, ctx.eps, [True] * 3
        )
        return *gradients, None, None


def pooled_elu(x: Tensor, norm: nn.BatchNorm2d, length: int) -> Tensor:
    """(batch, maps, samples) to (batch, maps, samples // length), with the batch's own statistics."""
    y, mean, variance = _PooledELU.apply(x.contiguous(), norm.weight, norm.bias, norm.eps, length)
    track(norm, mean, variance, x.shape[0] * x.shape[2])
    return y

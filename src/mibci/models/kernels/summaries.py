"""DPMS-Net's read-out: as `pooling`, but one pass serves runs of two lengths."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from mibci.models.kernels.filters import Norm, count_batch
from mibci.models.kernels.loading import Loops
from mibci.models.kernels.pooling import _LOOPS as _POOLING

_LOOPS = Loops("summaries")


def summarise(x: Tensor, norm: Norm, pool: int, window: int) -> tuple[Tensor, Tensor]:
    """Of ELU(norm(x)), the sums of runs of `pool` samples, and the squared deviations in runs of `window`.

    `x` is (batch, samples, maps), and both are (batch, runs, maps). Left-over samples make a last run.
    """
    return _Summarise.apply(x.contiguous(), norm.weight, norm.bias, norm, pool, window)


class _Summarise(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, norm: Norm, pool: int, window: int) -> Any:
        batch, samples, maps = x.shape
        affine, pooled = x.new_empty(4, maps), x.new_zeros(batch, -(-samples // pool), maps)
        momentum, sums = (count_batch(norm), x.new_zeros(batch, 2, maps)) if norm.training else (0.0, None)
        running = norm.running_mean, norm.running_var
        _POOLING.norm_affine(x, weight, bias, None, *running, momentum, norm.eps, sums, affine)
        firsts, plains, squares = x.new_zeros(3, batch, -(-samples // window), maps)
        _LOOPS.summarise(x, affine, pool, window, pooled, firsts, plains, squares)
        offsets = plains / torch.arange(samples, 0, -window, device=x.device).clamp(max=window)[:, None]
        ctx.save_for_backward(x, affine, firsts + offsets)
        ctx.share, ctx.lengths = norm.training / (batch * samples), (pool, window)
        return pooled, squares.addcmul(plains, offsets, value=-1)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, of_pooled: Tensor, of_squares: Tensor) -> tuple[Tensor | None, ...]:
        x, affine, means = ctx.saved_tensors
        of_x, sums = torch.empty_like(x), x.new_zeros(len(x), 2, x.shape[2])
        given = (x, affine, *ctx.lengths, means, of_pooled.contiguous(), of_squares.contiguous(), sums)
        _LOOPS.learn(*given, torch.zeros_like(sums[0]), None)
        of_bias, weighted = sums.sum(0)
        of_weight = weighted * affine[1]
        _LOOPS.learn(*given, torch.stack([of_bias, of_weight * affine[1]]) * ctx.share, of_x)
        return of_x, of_weight, of_bias, None, None, None

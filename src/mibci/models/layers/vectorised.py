"""ELU and average pooling from vectorised steps, which beat PyTorch's own kernels on the CPU."""

from collections.abc import Callable
from math import gcd, log
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn import functional

from mibci.models.fast_path import FastPath, constant, on_exact_cpu, on_plain_cpu, suits_kernels
from mibci.models.kernels.elementwise import Elu


def vectorised_elu(x: Tensor) -> Tensor:
    if suits_kernels(x) and x.is_contiguous():
        return Elu.apply(x)
    if on_plain_cpu(x) and not x.requires_grad:  # as for a single trial. exp2 is cheaper than exp
        return x.clamp(max=0).mul_(1 / log(2)).exp2_().sub_(1).clamp_(min=x)
    return functional.elu(x)


class ELU(FastPath):
    def forward(self, x: Tensor) -> Tensor:
        return vectorised_elu(x) if self.fast else functional.elu(x)


@constant
def _repeating(like: Tensor, run: int, length: int) -> Tensor:
    return torch.eye(run, dtype=like.dtype, device=like.device).repeat_interleave(length, 1) / length


def _spread(values: Tensor, length: int) -> Tensor:
    """Each value shared out over `length` places: quickest as a product, several values at a time."""
    run = gcd(values.numel(), 8) if length < 16 else 1
    return (values.reshape(-1, run) @ _repeating(values, run, length)).view(*values.shape[:-1], -1)


class _BlockMeans(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, length: int) -> Tensor:
        ctx.length = length
        return (x.reshape(-1, length) @ x.new_full((length,), 1 / length)).view(*x.shape[:-1], -1)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return _spread(gradient, ctx.length), None


def block_means(x: Tensor, length: int) -> Tensor:
    """The means of consecutive runs along the last axis, as a matrix-vector product."""
    if left_over := x.shape[-1] % length:
        x = x[..., :-left_over]
    if on_exact_cpu(x):
        return _BlockMeans.apply(x, length)
    return x.unflatten(-1, (-1, length)) @ x.new_full((length,), 1 / length)


def average_pool(
    x: Tensor, length: int, stride: int, means_of: Callable[[Tensor, int], Tensor] = block_means
) -> Tensor:
    """Windows that overlap are averages of whole blocks."""
    block = gcd(length, stride)
    means = means_of(x, block)
    if length == stride:
        return means
    return functional.avg_pool2d(means, (1, length // block), (1, stride // block))


class AveragePool(FastPath):
    """(batch, maps, [rows,] samples) to the means of runs of `length` samples, by default consecutive."""

    def __init__(self, length: int, stride: int | None = None) -> None:
        super().__init__()
        self.length, self.stride = length, stride or length

    def forward(self, x: Tensor) -> Tensor:
        if self.fast and on_plain_cpu(x):
            return average_pool(x, self.length, self.stride)
        return functional.avg_pool2d(x, (1, self.length), (1, self.stride))

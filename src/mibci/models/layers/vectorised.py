"""Batch norm, ELU and pooling from vectorised steps, which beat PyTorch's own kernels on the CPU."""

from math import gcd
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable
from torch.nn import functional

from mibci.models.fast_path import FastPath
from mibci.models.layers.constants import constant
from mibci.models.layers.folded_norm import batch_affine, running_affine, track

LOG2_E = 1.4426950408889634


def on_plain_cpu(x: Tensor) -> bool:
    return x.is_cpu and x.dtype in (torch.float32, torch.float64) and not torch.compiler.is_compiling()


def on_exact_cpu(x: Tensor) -> bool:
    """As `on_plain_cpu`, and no product would be rounded to half precision."""
    return on_plain_cpu(x) and not torch.is_autocast_enabled("cpu")


def batch_moments(x: Tensor) -> tuple[Tensor, Tensor]:
    """Each map's mean and variance, for (batch, maps, samples) on the CPU."""
    count = x.shape[0] * x.shape[2]
    mean = x.sum(-1).sum(0) / count
    variance = torch.linalg.vector_norm(x, dim=-1).square_().sum(0).div_(count).addcmul_(mean, mean, value=-1)
    if (mean.square() > variance).any():  # then that difference has lost digits
        variance = torch.linalg.vector_norm(x - mean[:, None], dim=-1).square_().sum(0) / count
    return mean, variance


def normalised(x: Tensor, weight: Tensor, bias: Tensor, mean: Tensor, variance: Tensor, eps: float) -> Tensor:
    """In one pass. PyTorch's kernel is quick when it is given the moments."""
    return torch.native_batch_norm(x, weight, bias, mean, variance, False, 0.0, eps)[0]


def norm_gradients(
    gradient: Tensor, x: Tensor, weight: Tensor, mean: Tensor, variance: Tensor, eps: float
) -> Any:
    """Of a training batch norm's input, weight and bias."""
    moments = (mean, (variance + eps).rsqrt())
    return torch.ops.aten.native_batch_norm_backward(
        gradient, x, weight, None, None, *moments, True, eps, [True] * 3
    )


class _Normalise(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, eps: float) -> tuple[Tensor, ...]:
        mean, variance = batch_moments(x)
        ctx.eps = eps
        ctx.save_for_backward(x, weight, mean, variance)
        ctx.mark_non_differentiable(mean, variance)
        return normalised(x, weight, bias, mean, variance, eps), mean, variance

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor, *_: Tensor) -> tuple[Tensor | None, ...]:
        x, weight, mean, variance = ctx.saved_tensors
        return *norm_gradients(gradient.contiguous(), x, weight, mean, variance, ctx.eps), None


def training_norm(x: Tensor, norm: nn.BatchNorm1d) -> Tensor:
    """`norm` of a training batch (batch, maps, samples) on the CPU."""
    y, mean, variance = _Normalise.apply(x, norm.weight, norm.bias, norm.eps)
    track(norm, mean, variance, x.shape[0] * x.shape[2])
    return y


class MapNorm(FastPath, nn.BatchNorm1d):
    """Batch norm of (batch, maps, ...), which can also work from statistics that are known already."""

    def __init__(self, maps: int) -> None:
        super().__init__(maps)

    def forward(self, x: Tensor) -> Tensor:
        rows = x.flatten(2)
        if not (self.fast and self.training and on_plain_cpu(x)):
            return super().forward(rows).view(x.shape)
        return training_norm(rows, self).view(x.shape)

    def batch_affine(self, mean: Tensor, variance: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """Each map's scale and shift for a training batch of `count` values with these statistics."""
        return batch_affine(self, mean, variance, count)

    def running_affine(self) -> tuple[Tensor, Tensor]:
        """Each map's scale and shift in evaluation."""
        return running_affine(self)


def binary_elu_(z: Tensor) -> Tensor:
    """Overwrite z = y log2(e) with (ELU(y) + 1) log2(e), and return its slope. exp2 is cheaper than exp."""
    slope = z.clamp(max=0).exp2_()
    z.relu_().add_(slope, alpha=LOG2_E)
    return slope


class _Elu(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        y = x.clamp(max=0).mul_(LOG2_E).exp2_().sub_(1).clamp_(min=x)
        ctx.save_for_backward(y)
        return y

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        return torch.ops.aten.elu_backward(gradient, 1, 1, 1, True, *ctx.saved_tensors)


def vectorised_elu(x: Tensor) -> Tensor:
    return _Elu.apply(x) if on_plain_cpu(x) else functional.elu(x)


class ELU(FastPath):
    """max(x, exp(min(x, 0)) - 1). The fast form takes its slope from the result, without a second exp."""

    def forward(self, x: Tensor) -> Tensor:
        return vectorised_elu(x) if self.fast else functional.elu(x)


@constant
def _repeating(like: Tensor, run: int, length: int) -> Tensor:
    return torch.eye(run, dtype=like.dtype, device=like.device).repeat_interleave(length, 1) / length


def spread(values: Tensor, length: int) -> Tensor:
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
        return spread(gradient, ctx.length), None


def block_means(x: Tensor, length: int) -> Tensor:
    """The means of consecutive runs along the last axis, as a matrix-vector product."""
    if left_over := x.shape[-1] % length:
        x = x[..., :-left_over]
    if on_exact_cpu(x):
        return _BlockMeans.apply(x, length)
    return x.unflatten(-1, (-1, length)) @ x.new_full((length,), 1 / length)


def pool_blocks(means: Tensor, length: int, stride: int) -> Tensor:
    """Windows that overlap are averages of whole blocks."""
    return means if length == stride == 1 else functional.avg_pool2d(means, (1, length), (1, stride))


class AveragePool(FastPath):
    """(batch, maps, [rows,] samples) to the means of runs of `length` samples, by default consecutive."""

    def __init__(self, length: int, stride: int | None = None) -> None:
        super().__init__()
        self.length, self.stride = length, stride or length

    def forward(self, x: Tensor) -> Tensor:
        if not (self.fast and on_plain_cpu(x)):
            return functional.avg_pool2d(x, (1, self.length), (1, self.stride))
        block = gcd(self.length, self.stride)
        return pool_blocks(block_means(x, block), self.length // block, self.stride // block)

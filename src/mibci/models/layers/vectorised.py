"""Batch norm, ELU and pooling from vectorised steps, which beat PyTorch's own kernels on the CPU."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable
from torch.nn import functional

from mibci.models.fast_path import FastPath

_LOG2_E = 1.4426950408889634


def on_plain_cpu(x: Tensor) -> bool:
    return x.is_cpu and x.dtype in (torch.float32, torch.float64) and not torch.compiler.is_compiling()


class _Normalise(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, eps: float) -> tuple[Tensor, ...]:
        mean = x.mean(-1).mean(0)
        centred = x - mean[:, None]
        variance = torch.linalg.vector_norm(centred, dim=-1).square().mean(0) / x.shape[-1]
        inverse_deviation = (variance + eps).rsqrt()
        ctx.eps = eps
        ctx.save_for_backward(x, weight, mean, inverse_deviation)
        ctx.mark_non_differentiable(mean, variance)
        return centred.mul_((weight * inverse_deviation)[:, None]).add_(bias[:, None]), mean, variance

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor, *_: Tensor) -> tuple[Tensor | None, ...]:
        x, weight, mean, inverse_deviation = ctx.saved_tensors
        gradients = torch.ops.aten.native_batch_norm_backward(
            gradient.contiguous(), x, weight, None, None, mean, inverse_deviation, True, ctx.eps, [True] * 3
        )
        return *gradients, None


class MapNorm(FastPath, nn.BatchNorm1d):
    """Batch norm of (batch, maps, ...), which can also work from statistics that are known already."""

    def __init__(self, maps: int) -> None:
        super().__init__(maps)

    def forward(self, x: Tensor) -> Tensor:
        rows = x.flatten(2)
        if not (self.fast and self.training and on_plain_cpu(x)):
            return super().forward(rows).view(x.shape)
        rows, mean, variance = _Normalise.apply(rows, self.weight, self.bias, self.eps)
        self.track(mean, variance, x.numel() // x.shape[1])
        return rows.view(x.shape)

    def batch_affine(self, mean: Tensor, variance: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """Each map's scale and shift for a training batch of `count` values with these statistics."""
        mean, variance = mean.to(self.weight.dtype), variance.clamp(min=0).to(self.weight.dtype)
        self.track(mean, variance, count)
        return self._affine(mean, variance)

    def running_affine(self) -> tuple[Tensor, Tensor]:
        """Each map's scale and shift in evaluation."""
        return self._affine(self.get_buffer("running_mean"), self.get_buffer("running_var"))

    def _affine(self, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        scale = self.weight * (variance + self.eps).rsqrt()
        return scale, self.bias - scale * mean

    @torch.no_grad()
    def track(self, mean: Tensor, variance: Tensor, count: int) -> None:
        batches = self.get_buffer("num_batches_tracked").add_(1)
        momentum = 1 / int(batches) if self.momentum is None else self.momentum
        self.get_buffer("running_mean").lerp_(mean, momentum)
        self.get_buffer("running_var").lerp_(variance * (count / max(count - 1, 1)), momentum)


class _Elu(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        y = x.clamp(max=0).mul_(_LOG2_E).exp2_().sub_(1).clamp_(min=x)
        ctx.save_for_backward(y)
        return y

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        return torch.ops.aten.elu_backward(gradient, 1, 1, 1, True, *ctx.saved_tensors)


class ELU(FastPath):
    """max(x, exp(min(x, 0)) - 1). The fast form takes its slope from the result, without a second exp."""

    def forward(self, x: Tensor) -> Tensor:
        return _Elu.apply(x) if self.fast and on_plain_cpu(x) else functional.elu(x)


class AveragePool(FastPath):
    """(batch, maps, [rows,] samples) to the means of consecutive runs of `length` samples."""

    def __init__(self, length: int) -> None:
        super().__init__()
        self.length = length

    def forward(self, x: Tensor) -> Tensor:
        if not (self.fast and on_plain_cpu(x)):
            return functional.avg_pool2d(x, (1, self.length))
        if left_over := x.shape[-1] % self.length:
            x = x[..., :-left_over]
        return x.unflatten(-1, (-1, self.length)) @ x.new_full((self.length,), 1 / self.length)

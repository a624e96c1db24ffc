"""Batch norm from vectorised steps, or as a scale and a shift that fold into the filter before it.

Folding needs the moments of a filter's output, which follow from those of its input. They are float64, as a
filter that rejects most of the power makes them small differences of large terms.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable
from torch.nn.functional import pad

from mibci.models.fast_path import FastPath, constant, full_precision, on_plain_cpu, precise, suits_kernels
from mibci.models.kernels.filters import Norm, count_batch, is_maps_last
from mibci.models.kernels.pooling import window_means
from mibci.models.layers.spectral import Padding


class MapNorm(FastPath, nn.BatchNorm1d):
    """Batch norm of (batch, maps, ...)."""

    def __init__(self, maps: int) -> None:
        super().__init__(maps)

    def forward(self, x: Tensor) -> Tensor:
        if self.fast and x.dim() == 3 and is_maps_last(x) and suits_kernels(x):
            return window_means(x, 1, self)
        rows = x.flatten(2)
        if not (self.fast and self.training and on_plain_cpu(x)):
            return super().forward(rows).view(x.shape)
        return training_norm(rows, self).view(x.shape)


def training_norm(x: Tensor, norm: Norm) -> Tensor:
    """`norm` of a training batch (batch, maps, samples) on the CPU."""
    return _Normalise.apply(x, norm.weight, norm.bias, norm)


class _Normalise(torch.autograd.Function):
    """PyTorch's kernels are quick when they are given the moments."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, norm: Norm) -> Tensor:
        count = x.shape[0] * x.shape[2]
        mean = x.sum(-1).sum(0) / count
        variance = (
            torch.linalg.vector_norm(x, dim=-1).square_().sum(0).div_(count).addcmul_(mean, mean, value=-1)
        )
        if (mean.square() > variance).any():  # then that difference has lost digits
            variance = torch.linalg.vector_norm(x - mean[:, None], dim=-1).square_().sum(0) / count
        _track(norm, mean, variance, count)
        ctx.eps = norm.eps
        ctx.save_for_backward(x, weight, mean, (variance + norm.eps).rsqrt())
        return torch.native_batch_norm(x, weight, bias, mean, variance, False, 0.0, norm.eps)[0]

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        x, weight, *moments = ctx.saved_tensors
        arguments = (gradient.contiguous(), x, weight, None, None, *moments, True, ctx.eps, [True] * 3)
        return *torch.ops.aten.native_batch_norm_backward(*arguments), None


@torch.no_grad()
def _track(norm: Norm, mean: Tensor, variance: Tensor, count: int) -> None:
    """Update the running statistics as `norm` would, had it seen `count` values with these moments."""
    assert norm.running_mean is not None and norm.running_var is not None
    momentum, dtype = count_batch(norm), norm.running_mean.dtype
    norm.running_mean.lerp_(mean.to(dtype), momentum)
    norm.running_var.lerp_(variance.to(dtype) * (count / max(count - 1, 1)), momentum)


def batch_affine(norm: Norm, mean: Tensor, variance: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Each map's scale and shift for a training batch of `count` values with these moments."""
    mean, variance = mean.to(norm.weight.dtype), variance.to(norm.weight.dtype).clamp(min=0)
    _track(norm, mean, variance, count)
    return _affine(norm, mean, variance)


def running_affine(norm: Norm) -> tuple[Tensor, Tensor]:
    """Each map's scale and shift in evaluation."""
    assert norm.running_mean is not None and norm.running_var is not None
    return _affine(norm, norm.running_mean, norm.running_var)


def _affine(norm: Norm, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    scale = norm.weight * (variance + norm.eps).rsqrt()
    return scale, torch.addcmul(norm.bias, scale, mean, value=-1)


def filtered_moments(filters: Tensor, mean: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of (..., filters, taps) applied to inputs with these moments, flattened."""
    filters = filters.to(covariance.dtype)
    return (filters @ mean[..., None]).flatten(), ((filters @ covariance) * filters).sum(-1).flatten()


def filtered_means(x: Tensor, taps: Tensor) -> Tensor:
    """(batch, filters) means of the filtered (batch, rows, samples), without filtering it.

    `taps` are (batch or 1, filters, odd length), and centred on each sample with zero padding.
    """
    (_, rows, samples), length = x.shape, taps.shape[-1]
    totals = pad(x.double().sum(1), (length // 2 + 1, length // 2)).cumsum(-1)
    return ((totals[:, samples:] - totals[:, :length])[:, None] * taps).sum(-1) / (rows * samples)


def filtered_squares(x: Tensor, taps: Tensor) -> Tensor:
    """As `filtered_means`, of the squares.

    The whole convolution's energy is a sum over frequencies. What overhangs the ends is taken out.
    """
    (_, rows, samples), length = x.shape, taps.shape[-1]
    size, reach = 64 * -(-(samples + length) // 64), length // 2
    power = torch.view_as_real(torch.fft.rfft(x.double(), size)).square().sum(1).sum(-1)
    waves = _waves(power, length)
    # Lags beyond the taps' play no part, so 2 x length - 1 frequencies are enough.
    lags = torch.fft.irfft(power, size)[:, :length]
    coarse = torch.cat([lags[:, :1], 2 * lags[:, 1:]], 1) @ waves[:, :length]
    weights = torch.cat([coarse[:, :1], 2 * coarse[:, 1:]], 1).repeat(1, 2) / (2 * length - 1)
    energy = ((taps.double() @ waves).square() * weights[:, None]).sum(-1)
    if reach:
        padded = pad(precise(x), (reach, reach))
        first = _edge_energy(padded[..., reach : 2 * reach].flip(-1), taps[..., reach + 1 :].flip(-1))
        last = _edge_energy(padded[..., samples : samples + reach], taps[..., :reach])
        energy = energy - first - last
    return energy / (rows * samples)


@constant
def _waves(like: Tensor, length: int) -> Tensor:
    """(length, 2 x length): the cosines, then the sines, of a transform of 2 x length - 1 points."""
    steps = torch.arange(length, dtype=like.dtype, device=like.device)
    angles = steps[:, None] * steps * (2 * torch.pi / (2 * length - 1))
    return torch.cat([angles.cos(), angles.sin()], 1)


def _edge_energy(edge: Tensor, taps: Tensor) -> Tensor:
    """The energy of `taps` sliding off the end of `edge`, which is as long as they are."""
    reach = edge.shape[-1]
    with full_precision(edge):
        windows = (edge @ _shifts(edge, reach)).view(len(edge), -1, reach)
        return (taps.to(edge.dtype) @ windows.mT).square().sum(-1)


@constant
def _shifts(like: Tensor, reach: int) -> Tensor:
    identity = torch.eye(reach, dtype=like.dtype, device=like.device)
    return pad(identity, (0, reach - 1)).unfold(1, reach, 1).flatten(1)


def lag_moments(
    x: Tensor, spectrum: Tensor, size: int, length: int, padding: Padding
) -> tuple[Tensor, Tensor, int]:
    """The mean (length,), covariance (length, length) and number of the windows that a filter sees.

    `x` is (..., samples), and `spectrum` its real FFT of `size` >= samples + length - 1. Over all windows
    that touch the signal, the sum of products depends on the lag alone: it is the autocorrelation. The
    windows that overhang by more than `padding` are then taken out.
    """
    rows, steps = x.flatten(0, -2), x.shape[-1] + sum(padding) - length + 1
    count = len(rows) * steps
    power = torch.view_as_real(spectrum).flatten(0, -3).square().sum(0).double().sum(-1)
    products = torch.fft.irfft(power, size).index_select(0, _lags(x, length)).view(length, length)
    before, after = (length - 1 - zeros for zeros in padding)
    first, last = rows[:, :before], rows[:, max(rows.shape[1] - after, 0) :].flip(1)
    products = products - _edge_products(first, before, length)
    products = products - _edge_products(last, after, length).flip(0, 1)
    running = pad(rows.sum(0).double(), (padding[0] + 1, padding[1])).cumsum(0)
    mean = (running[steps:] - running[:length]) / count
    return mean, products / count - mean.outer(mean), count


@constant
def _lags(like: Tensor, length: int) -> Tensor:
    taps = torch.arange(length, device=like.device)
    return (taps - taps[:, None]).abs().flatten()


def _edge_products(edge: Tensor, count: int, length: int) -> Tensor:
    """The sum of outer products of the first `count` windows, which hold 1, 2, ... samples of `edge`."""
    edge = edge.double()
    zeros = (length - 1, count - edge.shape[1])
    gram = pad(edge.T @ edge, (*zeros, *zeros))
    side = len(gram)
    return gram.as_strided((count, length, length), (side + 1, side, 1)).sum(0)

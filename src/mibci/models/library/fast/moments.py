"""The batch norm of a linear layer's output, from the moments of that layer's input."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from mibci.models.library.fast.geometry import Padding


def lag_moments(
    x: Tensor, spectrum: Tensor, size: int, length: int, padding: Padding
) -> tuple[Tensor, Tensor, int]:
    """The mean (length,), covariance (length, length) and number of the windows that a filter sees.

    `x` is (..., samples), and `spectrum` its real FFT of `size` >= samples + length - 1. Over all windows
    that touch the signal, the sum of products depends on the lag alone: it is the autocorrelation. The
    windows that overhang by more than `padding` are then taken out. Results are float64, as a filter that
    rejects most of the power makes its variance a small difference of large terms.
    """
    rows, steps = x.flatten(0, -2), x.shape[-1] + sum(padding) - length + 1
    count = len(rows) * steps
    power = torch.view_as_real(spectrum).flatten(0, -3).square().sum(0).double().sum(-1)
    lags = torch.arange(length, device=x.device)
    products = torch.fft.irfft(power, size)[(lags - lags[:, None]).abs()]
    before, after = (length - 1 - zeros for zeros in padding)
    products = products - _overhang(rows[:, :before], before, length)
    products = products - _overhang(rows[:, max(rows.shape[1] - after, 0) :].flip(1), after, length).flip(
        0, 1
    )
    running = pad(rows.sum(0).double(), (padding[0] + 1, padding[1])).cumsum(0)
    mean = (running[steps:] - running[:length]) / count
    return mean, products / count - mean.outer(mean), count


def _overhang(edge: Tensor, count: int, length: int) -> Tensor:
    """The sum of outer products of the first `count` windows, which hold 1, 2, ... samples of `edge`."""
    edge = edge.double()
    zeros = (length - 1, count - edge.shape[1])
    gram = pad(edge.T @ edge, (*zeros, *zeros))
    side = len(gram)
    return gram.as_strided((count, length, length), (side + 1, side, 1)).sum(0)


def filtered_moments(filters: Tensor, mean: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of (..., filters, taps) applied to inputs with these moments, flattened."""
    filters = filters.to(covariance.dtype)
    return (filters @ mean[..., None]).flatten(), ((filters @ covariance) * filters).sum(
        -1
    ).flatten().clamp_min(0)


def track(norm: nn.BatchNorm2d, mean: Tensor, variance: Tensor, count: int) -> None:
    """Update the running statistics as `norm` would, had it seen `count` values with these moments."""
    with torch.no_grad():
        buffers = dict(norm.named_buffers())
        for name, value in (("running_mean", mean), ("running_var", variance * (count / max(count - 1, 1)))):
            buffers[name].lerp_(value.to(buffers[name].dtype), norm.momentum or 0.0)
        buffers["num_batches_tracked"].add_(1)


def scale_and_shift(norm: nn.BatchNorm2d, moments: tuple[Tensor, Tensor] | None) -> tuple[Tensor, Tensor]:
    """`norm(y)` as scale * y + shift, given the batch's moments, or None for the running ones."""
    mean, variance = moments or (norm.get_buffer("running_mean"), norm.get_buffer("running_var"))
    scale = norm.weight * (variance + norm.eps).rsqrt().to(norm.weight.dtype)
    return scale, norm.bias - scale * mean.to(scale.dtype)

"""DPMS-Net's fused steps for the CPU: the trunk's one filter per trial, and the read-out of its result."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn import functional

from mibci.models.fast_path import CACHED_VALUES, on_plain_cpu
from mibci.models.layers.norm import (
    BatchMoments,
    Norm,
    tracked_moments,
)
from mibci.models.layers.vectorised import LOG2_E, binary_elu_, spread


def mirror(x: Tensor, dim: int) -> Tensor:
    """x[-i], with indices that wrap round as the DFT's do."""
    return x.flip(dim).roll(1, dim)


def filter_each_trial(x: Tensor, kernels: Tensor) -> Tensor:
    """(batch, channels, samples) by (batch, channels, outputs, odd length), with zero padding."""
    grouped = kernels.transpose(1, 2).flatten(0, 1)
    y = functional.conv1d(x.flatten(0, 1)[None], grouped, padding=kernels.shape[-1] // 2, groups=len(x))
    return y.view(len(x), -1, x.shape[-1])


def filter_with_mirror(x: Tensor, kernels: Tensor, bias: Tensor) -> Tensor:
    """(direct * x)[t] + (mirrored * x)[-t] + bias, which is (batch, outputs, 1).

    `kernels` stacks the direct and the mirrored ones, as `filter_each_trial` takes them, on its second axis.
    """
    if on_plain_cpu(x) and x.dtype == kernels.dtype and not x.requires_grad:
        return _ByParity.apply(x, kernels, bias)
    return filter_each_trial(x, kernels[:, 0]) + mirror(filter_each_trial(x, kernels[:, 1]), -1) + bias


def _parity_windows(x: Tensor, length: int) -> Iterator[tuple[Tensor, Tensor]]:
    """For each trial and t up to the middle: (w[-t] + w[t]) / 2 above a row of ones, and (w[-t] - w[t]) / 2.

    w[t] is the window around sample t. Two (channels x length, steps) buffers are refilled, so that they stay
    in the processor's cache. NumPy does it, since its views can run backwards.
    """
    steps, reach = x.shape[-1] // 2 + 1, length // 2
    padded = functional.pad(x / 2, (reach, reach))
    forwards = sliding_window_view(padded.numpy(), steps, -1)[:, :, :length]
    reversed_ = functional.pad(padded.flip(-1), (1, 0)).numpy()
    backwards = sliding_window_view(reversed_, steps, -1)[:, :, length - 1 :: -1]
    even, odd = x.new_ones(x.shape[1] * length + 1, steps), x.new_empty(x.shape[1] * length, steps)
    sums, differences = (rows.numpy().reshape(forwards.shape[1:]) for rows in (even[:-1], odd))
    for ahead, behind in zip(forwards, backwards, strict=True):
        np.add(behind, ahead, out=sums)
        np.subtract(behind, ahead, out=differences)
        sums[..., 0], differences[..., 0] = 2 * ahead[..., 0], 0  # sample 0 is its own mirror image
        yield even, odd


class _ByParity(torch.autograd.Function):
    """Half of the samples fix the result's even part, and its odd part: two filters for the price of one."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, kernels: Tensor, bias: Tensor) -> Tensor:
        ctx.save_for_backward(x)
        ctx.shape, steps = kernels.shape, x.shape[-1] // 2 + 1
        direct, mirrored = kernels.transpose(2, 3).unbind(1)
        even_kernels, odd_kernels = _kernel_pair(x, kernels.shape)
        torch.add(mirrored, direct, out=even_kernels[..., :-1].view(direct.shape))
        torch.sub(mirrored, direct, out=odd_kernels.view(direct.shape))
        even_kernels[..., -1:] = bias
        y, halves = x.new_empty(*bias.shape[:2], x.shape[-1]), x.new_empty(2, bias.shape[1], steps)
        (even, odd), early = halves, halves.numpy()
        late = early[..., x.shape[-1] - steps : 0 : -1]
        trials = zip(_parity_windows(x, ctx.shape[-1]), even_kernels, odd_kernels, y.numpy(), strict=True)
        for (sums, differences), even_kernel, odd_kernel, out in trials:
            torch.mm(even_kernel, sums, out=even)
            torch.mm(odd_kernel, differences, out=odd)
            np.add(early[0], early[1], out=out[:, :steps])
            np.subtract(late[0], late[1], out=out[:, steps:])
        return y

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[None, Tensor, Tensor]:
        (x,) = ctx.saved_tensors
        steps, (of_even, of_odd) = x.shape[-1] // 2 + 1, _kernel_pair(x, ctx.shape)
        halves = x.new_empty(2, gradient.shape[1], steps)
        (even, odd), late = halves, np.zeros_like(halves[0].numpy())
        trials = zip(_parity_windows(x, ctx.shape[-1]), gradient.numpy(), of_even, of_odd, strict=True)
        for (sums, differences), incoming, of_even_kernel, of_odd_kernel in trials:
            late[:, 1 : x.shape[-1] - steps + 1] = incoming[:, : steps - 1 : -1]
            np.add(incoming[:, :steps], late, out=even.numpy())
            np.subtract(incoming[:, :steps], late, out=odd.numpy())
            torch.mm(even, sums.T, out=of_even_kernel)
            torch.mm(odd, differences.T, out=of_odd_kernel)
        of_kernels = x.new_empty(ctx.shape)
        of_direct, of_mirrored = of_kernels.transpose(2, 3).unbind(1)
        pair = (of_even[..., :-1].view(of_direct.shape), of_odd.view(of_direct.shape))
        torch.sub(*pair, out=of_direct)
        torch.add(*pair, out=of_mirrored)
        return None, of_kernels, of_even[..., -1:]


def _kernel_pair(like: Tensor, shape: torch.Size) -> tuple[Tensor, Tensor]:
    """Room for each trial's even kernel with its bias, and for its odd kernel."""
    batch, _, channels, outputs, length = shape
    taps = channels * length
    return like.new_empty(batch, outputs, taps + 1), like.new_empty(batch, outputs, taps)


def activated_summary(x: Tensor, norm: Norm, pool: int, window: int) -> tuple[Tensor, Tensor]:
    """The means of runs of `pool` samples, and the sums of squared deviations in runs of `window`.

    Both are of ELU(norm(x)), for (batch, maps, samples) in training, and both lengths divide the samples.
    They are read out at once, a few trials at a time.
    """
    return _Summary.apply(x, norm.weight, norm.bias, tracked_moments(x, norm), pool, window)


class _Summary(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, moments: BatchMoments, pool: int, window: int
    ) -> Any:
        size, average = max(1, CACHED_VALUES // x[0].numel()), x.new_full((pool,), 1 / (pool * LOG2_E))
        affine = LOG2_E * weight, LOG2_E * bias
        means, norms, parts = [], [], []
        for part in x.split(size):
            z = moments.normalised(part, *affine)
            slope, windows = binary_elu_(z), z.view(-1, window)
            means.append(z.view(-1, pool) @ average)
            windows.sub_(windows.sum(-1, keepdim=True), alpha=1 / window)
            norms.append(torch.linalg.vector_norm(windows, dim=-1))
            parts += [windows, slope]
        ctx.moments, ctx.size, ctx.pool = moments, size, pool
        ctx.save_for_backward(x, weight, *parts)
        shape = (*x.shape[:2], -1)
        return torch.cat(means).view(shape) - 1, (torch.cat(norms).view(shape) / LOG2_E).square()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, of_means: Tensor, of_squares: Tensor) -> tuple[Tensor | None, ...]:
        x, weight, *parts = ctx.saved_tensors
        of_z = torch.empty_like(x)
        chunks = (tensor.split(ctx.size) for tensor in (of_means, of_squares, of_z))
        for by_mean, by_square, out, windows, slope in zip(*chunks, parts[::2], parts[1::2], strict=True):
            total = spread(by_mean, ctx.pool)
            total.view_as(windows).addcmul_(windows, by_square.reshape(-1, 1), value=2 / LOG2_E)
            torch.mul(total, slope, out=out)
        return *ctx.moments.gradients(of_z, x, weight), None, None, None

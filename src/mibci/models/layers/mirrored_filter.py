"""Filtering each trial with kernels of its own, forwards in time and mirrored."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn import functional


def mirror(x: Tensor, dim: int) -> Tensor:
    """x[-i], with indices that wrap round as the DFT's do."""
    return x.flip(dim).roll(1, dim)


def filter_each_trial(x: Tensor, kernels: Tensor) -> Tensor:
    """(batch, channels, samples) by (batch, outputs, channels, odd length), with zero padding."""
    length = kernels.shape[-1]
    y = functional.conv1d(x.flatten(0, 1)[None], kernels.flatten(0, 1), padding=length // 2, groups=len(x))
    return y.view(len(x), -1, x.shape[-1])


def filter_with_mirror(x: Tensor, direct: Tensor, mirrored: Tensor) -> Tensor:
    """(direct * x)[t] + (mirrored * x)[-t], with the shapes of `filter_each_trial`."""
    if x.is_cpu and x.dtype == direct.dtype and not x.requires_grad and not torch.compiler.is_compiling():
        return _ByParity.apply(x, mirrored + direct, mirrored - direct)
    return filter_each_trial(x, direct) + mirror(filter_each_trial(x, mirrored), -1)


def _parity_windows(x: Tensor, length: int) -> Iterator[Tensor]:
    """For each trial, half of (w[-t] + w[t]) and of (w[-t] - w[t]) for t up to the middle.

    w[t] is the window around sample t. One (2, channels x length, steps) buffer is refilled, so that
    it stays in the processor's cache.
    """
    steps = x.shape[-1] // 2 + 1
    padded = functional.pad(x / 2, (length // 2, length // 2))
    forwards = padded.unfold(-1, steps, 1)[:, :, :length]
    backwards = functional.pad(padded.flip(-1), (1, 0)).unfold(-1, steps, 1)[:, :, :length]
    reverse = torch.arange(length - 1, -1, -1)
    buffer = x.new_empty(2, *forwards.shape[1:])
    even, odd = buffer
    for ahead, behind in zip(forwards, backwards, strict=True):
        torch.index_select(odd.copy_(behind), 1, reverse, out=even)
        even[..., 0] = ahead[..., 0]
        torch.sub(even, ahead, out=odd)
        even += ahead
        yield buffer.flatten(1, 2)


class _ByParity(torch.autograd.Function):
    """Half of the samples fix the result's even part, and its odd part: two filters for the price of one."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, even_kernels: Tensor, odd_kernels: Tensor) -> Tensor:
        ctx.save_for_backward(x)
        ctx.shape = shape = even_kernels.shape
        steps = x.shape[-1] // 2 + 1
        y = x.new_empty(*shape[:2], x.shape[-1])
        for trial, windows in enumerate(_parity_windows(x, shape[-1])):
            even, odd = (
                even_kernels[trial].flatten(1) @ windows[0],
                odd_kernels[trial].flatten(1) @ windows[1],
            )
            torch.add(even, odd, out=y[trial, :, :steps])
            y[trial, :, steps:] = even.sub_(odd)[:, 1 : x.shape[-1] - steps + 1].flip(-1)
        return y

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[None, Tensor, Tensor]:
        (x,) = ctx.saved_tensors
        steps = x.shape[-1] // 2 + 1
        even, odd = x.new_empty(ctx.shape), x.new_empty(ctx.shape)
        for trial, windows in enumerate(_parity_windows(x, ctx.shape[-1])):
            early = gradient[trial, :, :steps]
            late = functional.pad(gradient[trial, :, steps:].flip(-1), (1, 2 * steps - x.shape[-1] - 1))
            torch.mm(early + late, windows[0].T, out=even[trial].flatten(1))
            torch.mm(early - late, windows[1].T, out=odd[trial].flatten(1))
        return None, even, odd

"""Convolutions as matrix products, for the sizes at which the CPU's own kernel is slow."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable
from torch.nn import functional

from mibci.models.fast_path import CACHED_VALUES, FastPath, constant, on_exact_cpu, on_plain_cpu

_MOST_PRODUCTS = 256  # per output value; beyond this the FFT is quicker


def same_padding(kernel: int) -> nn.Module:
    """Zeros round the last axis. Unlike padding="same", it takes even kernels without a warning."""
    return nn.ZeroPad1d(((kernel - 1) // 2, kernel // 2))


def banded(kernels: Tensor, outputs: int) -> Tensor:
    """(..., taps) to (..., outputs, outputs + taps - 1). Each row holds the kernel one step further on."""
    padded = functional.pad(kernels, (outputs - 1, outputs - 1))
    return padded.unfold(-1, outputs + kernels.shape[-1] - 1, 1).flip(-2)


class ShortConvolution(FastPath, nn.Conv1d):
    """([batch,] inputs, places) to ([batch,] 1, places), with an odd kernel, zero padding and no bias.

    It is so small that the library's set-up would cost more than its arithmetic.
    """

    def __init__(self, inputs: int, length: int) -> None:
        super().__init__(inputs, 1, length, padding=length // 2, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        if not (self.fast and on_plain_cpu(x)):
            return super().forward(x)
        bands = self.weight[0] @ _diagonals(self.weight, self.weight.shape[-1], x.shape[-1])
        return (x.flatten(-2) @ bands.view(-1, x.shape[-1])).unsqueeze(-2)


@constant
def _diagonals(like: Tensor, length: int, places: int) -> Tensor:
    """(length, places x places): the matrix of each tap."""
    identity = torch.eye(places, dtype=like.dtype, device=like.device)
    return (
        functional.pad(identity, (length // 2, length // 2)).unfold(1, places, 1).transpose(0, 1).flatten(1)
    )


def suits_window_product(x: Tensor, weight: Tensor) -> bool:
    dense = weight.shape[1] == x.shape[1] and weight[0].numel() <= _MOST_PRODUCTS
    return on_exact_cpu(x) and dense and not x.requires_grad


def window_product(x: Tensor, weight: Tensor, bias: Tensor | None, padding: tuple[int, int]) -> Tensor:
    """`conv1d` of (batch, inputs, samples) with (outputs, inputs, taps). `x` gets no gradient.

    It is one matrix product with the signals' windows.
    """
    matrix = weight.flatten(1) if bias is None else torch.cat([weight.flatten(1), bias[:, None]], 1)
    return _WindowProduct.apply(functional.pad(x, padding), matrix, weight.shape[-1])


def _windows(x: Tensor, taps: int, rows: int) -> Iterator[tuple[slice, Tensor]]:
    """(trials, rows, steps) for a few trials at a time, in one buffer. A row of ones carries the bias."""
    steps = x.shape[-1] - taps + 1
    buffer = x.new_ones(min(len(x), max(1, CACHED_VALUES // (rows * steps))), rows, steps)
    filled, windows = buffer[:, : x.shape[1] * taps].unflatten(1, (-1, taps)), x.unfold(-1, steps, 1)
    for start in range(0, len(x), len(buffer)):
        part = windows[start : start + len(buffer)]
        filled[: len(part)] = part
        yield slice(start, start + len(part)), buffer[: len(part)]


class _WindowProduct(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, matrix: Tensor, taps: int) -> Tensor:
        ctx.save_for_backward(x)
        ctx.taps, ctx.rows = taps, matrix.shape[1]
        y = x.new_empty(len(x), len(matrix), x.shape[-1] - taps + 1)
        for trials, windows in _windows(x, taps, ctx.rows):
            torch.bmm(matrix.expand(len(windows), -1, -1), windows, out=y[trials])
        return y

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[None, Tensor, None]:
        each = gradient.new_zeros(*gradient.shape[:2], ctx.rows)
        for trials, windows in _windows(ctx.saved_tensors[0], ctx.taps, ctx.rows):
            each[trials].baddbmm_(gradient[trials], windows.mT)
        return None, each.sum(0), None

"""Filters that differ from trial to trial: mixtures, those of paired maps, and the power let through."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn.functional import pad

from mibci.models.fast_path import suits_kernels
from mibci.models.kernels.loading import Loops
from mibci.models.kernels.target import ROWS, lanes

_LOOPS = Loops("trial_filters")


def linear_each(x: Tensor, weights: Tensor) -> Tensor:
    """(..., rows, inputs) and (..., outputs, inputs) to (..., rows, outputs), on any device."""
    if not suits_kernels(x):
        return x @ weights.mT
    return _Linear.apply(x.flatten(0, -3), weights.flatten(0, -3)).unflatten(0, x.shape[:-2])


def _times(a: Tensor, b: Tensor) -> Tensor:
    out = a.new_empty(*a.shape[:2], b.shape[2])
    _LOOPS.multiply_each(a, b.expand(len(a), a.shape[2], -1).contiguous(), out)
    return out


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weights: Tensor) -> Tensor:
        ctx.save_for_backward(x, weights)
        return _times(x, weights.mT)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        x, weights = ctx.saved_tensors
        return _times(gradient, weights), _times(gradient.mT, x)


def filter_pairs(x: Tensor, kernels: Tensor) -> Tensor:
    """(batch, samples, maps) to the same shape, with zero padding. Maps 0 and 1 are a pair, and so on.

    `kernels` are (batch, 2, taps, maps): those on a map itself, and those on its partner.
    """
    return _Pairs.apply(x.contiguous(), kernels.contiguous())


def _room(x: Tensor, kernels: Tensor) -> Tensor:
    return x.new_zeros(2, x.shape[1] + kernels.shape[2] + ROWS, lanes())


class _Pairs(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, kernels: Tensor) -> Tensor:
        ctx.save_for_backward(x, kernels)
        y = torch.empty_like(x)
        _LOOPS.filter_pairs(x, kernels, False, y, _room(x, kernels))
        return y

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        (x, kernels), gradient = ctx.saved_tensors, gradient.contiguous()
        of_x, of_kernels = torch.empty_like(x), torch.empty_like(kernels)
        _LOOPS.filter_pairs(gradient, kernels, True, of_x, _room(x, kernels))
        _LOOPS.learn_pairs(x, gradient, of_kernels, _room(x, kernels))
        return of_x, of_kernels


def filtered_power(x: Tensor, taps: Tensor) -> Tensor:
    """`filtered_squares`, from the products of each trial's windows."""
    return _Energy.apply(x, taps) / (x.shape[1] * x.shape[2])


class _Energy(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, taps: Tensor) -> Tensor:
        length, exact = taps.shape[-1], taps.double()
        products, padded = exact.new_empty(len(x), length, length), pad(x, (length // 2, length // 2 + 4))
        _LOOPS.window_products(
            padded.double().contiguous(), x.shape[2], products, exact.new_empty(length + 4)
        )
        halves = exact @ products
        ctx.save_for_backward(x, taps, halves)
        return torch.linalg.vecdot(halves, exact)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor]:
        (x, taps, halves), twice, of_x = ctx.saved_tensors, 2 * gradient[..., None], None
        if ctx.needs_input_grad[0]:
            length, samples, block = taps.shape[-1], x.shape[2], ROWS * lanes()
            of_x, running = (
                x.new_empty(*x.shape[:2], samples + block),
                x.new_zeros(length + 1, 2 * length - 1),
            )
            padded = pad(x, (length - 1, length - 1 + block)).contiguous()
            _LOOPS.through_products(padded, samples, taps.mT @ (taps * twice.float()), of_x, running)
            of_x = of_x[..., :samples]
        return of_x, (halves * twice).float()

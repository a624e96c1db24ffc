"""MFF-DANet's residual convolutions at several scales, and the weighted sum of their maps."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from mibci.models.kernels.loading import Loops
from mibci.models.kernels.target import ROWS, lanes

_LOOPS = Loops("residual_scales")


def mixed_scales(
    x: Tensor, parameters: Sequence[Tensor], slope: float, shares_of: Callable[[Tensor], Tensor]
) -> Tensor:
    """(signals, samples) to the same shape. `x` gets no gradient.

    A scale is f(c3(f(c2(h))) + h) with h = f(c1(x)), where f is a leaky ReLU and each c keeps the length.
    `parameters` are the weight and bias of each c of each scale. `shares_of` takes the (maps, signals) means
    of all scales' maps, and gives their weights in the sum.
    """
    handover: list[Tensor] = []
    means, maps = _Scales.apply(x.contiguous(), slope, handover, *parameters)
    return _Mix.apply(maps, shares_of(means).contiguous(), x.shape, handover)


def _room(x: Tensor, weight: Tensor, count: int) -> list[Tensor]:
    """For a tile of signals, and for `count` layers' maps."""
    room = x.new_zeros(1 + count * len(weight), x.shape[1] + weight.shape[2] + ROWS, lanes())
    return [room[:1], *room[1:].chunk(count)]


class _Scales(torch.autograd.Function):
    """The maps' gradient is a product of two small factors, which `_Mix` hands over instead.

    The shares depend on the means, so autograd has always been through `_Mix` when it comes here.
    """

    @staticmethod
    def forward(ctx: Any, x: Tensor, slope: float, handover: list[Tensor], *parameters: Tensor) -> Any:
        each, scales = len(parameters[0]), len(parameters) // 6
        maps = x.new_empty(-(-len(x) // lanes()), scales * each, x.shape[1] + ROWS, lanes())
        means = x.new_empty(scales * each, len(x))
        for scale in range(scales):
            own = parameters[6 * scale : 6 * scale + 6]
            _LOOPS.convolve(x, *own, slope, scale * each, maps, means, *_room(x, own[0], 2))
        ctx.slope, ctx.handover = slope, handover
        ctx.save_for_backward(x, maps, *parameters)
        ctx.mark_non_differentiable(maps)
        ctx.set_materialize_grads(False)
        return means, maps

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, of_means: Tensor, _: None) -> tuple[Tensor | None, ...]:
        x, maps, *parameters = ctx.saved_tensors
        incoming, gradients = (
            (*ctx.handover, of_means.contiguous()),
            [torch.zeros_like(p) for p in parameters],
        )
        ctx.handover.clear()
        for start in range(0, len(parameters), 6):
            w1, b1, w2, b2, w3, _ = parameters[start : start + 6]
            reversed_ = (weight.transpose(0, 1).flip(-1).contiguous() for weight in (w2, w3))
            _LOOPS.learn(
                *(x, w1, b1, w2, b2, *reversed_, ctx.slope, start // 6 * len(w1), maps, *incoming),
                *(*gradients[start : start + 6], *_room(x, w1, 3), x.new_empty(ROWS, lanes())),
            )
        return None, None, None, *gradients


class _Mix(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, maps: Tensor, shares: Tensor, shape: torch.Size, handover: list[Tensor]) -> Tensor:
        ctx.save_for_backward(maps, shares)
        ctx.handover, mixed = handover, maps.new_empty(shape)
        _LOOPS.mix(maps, shares, mixed, maps.new_empty(maps.shape[2:]))
        return mixed

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[None, Tensor, None, None]:
        maps, shares = ctx.saved_tensors
        tiled, of_shares = maps.new_zeros(len(maps), gradient.shape[1], lanes()), torch.empty_like(shares)
        _LOOPS.unmix(maps, gradient.contiguous(), tiled, of_shares)
        ctx.handover[:] = tiled, shares
        return None, of_shares, None, None

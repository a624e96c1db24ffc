"""Long filters from a few signals to many maps, with each trial's own kernels or with shared ones."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from mibci.models.fast_path import constant, suits_kernels
from mibci.models.kernels.loading import Loops
from mibci.models.kernels.target import lanes

_LOOPS = Loops("filter_bank")


def suits_filter_bank(x: Tensor) -> bool:
    return suits_kernels(x) and not x.requires_grad


def filter_bank(x: Tensor, kernels: Tensor, bias: Tensor | None = None) -> Tensor:
    """`conv1d` without padding, from (batch, sets x signals, samples) to (batch, steps, maps).

    `kernels` are (batch or 1, sets, taps, signals, maps). `bias` is (batch, n, maps): a row for each of the
    first n steps, of which the last holds for all later ones. `x` gets no gradient.
    """
    return _FilterBank.apply(
        x.contiguous(), kernels.contiguous(), None if bias is None else bias.contiguous()
    )


@constant
def _roots(like: Tensor, size: int) -> Tensor:
    angles = torch.arange(size, dtype=torch.float64, device=like.device) * (-2 * torch.pi / size)
    return torch.stack([angles.cos(), angles.sin()], 1).to(like.dtype)


def _correlate(x: Tensor, kernels: Tensor, maps: Tensor, bias: Tensor | None, *, backwards: bool) -> None:
    """Fills `maps`, or else `kernels`."""
    (_, _, taps, together, n_maps), signals, width = kernels.shape, x.shape[1], lanes()
    size = next(4**power for power in range(3, 32) if 4**power >= 2 * (taps - 1))
    blocks, groups = -(-maps.shape[1] // (size - taps + 1)), -(-n_maps // (2 * width))
    of_kernels = x.new_empty(size * (groups if len(kernels) == 1 else 1), 2 * signals, width)
    of_maps = x.new_empty(size, 2 * blocks, width)
    order = -1 if backwards else 1
    _LOOPS.correlate(
        *(x, *(kernels.flatten(1, 3), maps)[::order], bias, taps, together, backwards, _roots(x, size)),
        x.new_empty(size, 2, width),
        x.new_empty(size, 2, -(-blocks * signals // width) * width),
        *(of_kernels, of_maps)[::order],
    )


class _FilterBank(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, kernels: Tensor, bias: Tensor | None) -> Tensor:
        ctx.save_for_backward(x)
        ctx.shape, ctx.last_bias = kernels.shape, None if bias is None else bias.shape[1] - 1
        maps = x.new_empty(len(x), x.shape[2] - kernels.shape[2] + 1, kernels.shape[4])
        _correlate(x, kernels, maps, bias, backwards=False)
        return maps

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[None, Tensor, Tensor | None]:
        of_kernels, of_bias, last = gradient.new_empty(ctx.shape), None, ctx.last_bias
        _correlate(ctx.saved_tensors[0], of_kernels, gradient.contiguous(), None, backwards=True)
        if last is not None:
            of_bias = torch.cat([gradient[:, :last], gradient[:, last:].sum(1, keepdim=True)], 1)
        return None, of_kernels, of_bias

"""Activations and dropout, as the kernels take them."""

from typing import Any, Literal, get_args

import numpy as np
import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from mibci.models.fast_path import is_watched
from mibci.models.kernels.loading import Loops
from mibci.models.layers.dropout import BitDropout, draw_bits

Activation = Literal["none", "elu", "gelu"]
ACTIVATIONS = get_args(Activation)

_LOOPS = Loops("elementwise")
_SPARE = np.zeros(4, np.uint8)


def fused_rate(dropout: nn.Module | None, x: Tensor) -> float:
    """The rate at which a kernel may drop values in the layer's place. At 0, the layer must be called."""
    return (
        dropout.p
        if isinstance(dropout, BitDropout) and dropout.applies_to(x) and not is_watched(dropout)
        else 0.0
    )


def dropout_mask(count: int, rate: float) -> tuple[Tensor | None, float]:
    """A bit for each value in the order of memory, with a word to spare, and the gain of those that stay."""
    return torch.from_numpy(np.concatenate([draw_bits(count, rate), _SPARE])) if rate else None, 1 / (
        1 - rate
    )


class Elu(torch.autograd.Function):
    """Of contiguous x. The slope follows from the result, so nothing else is kept."""

    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        y = x.new_empty(x.shape)
        _LOOPS.apply_elu(x.view(-1), y.view(-1))
        ctx.save_for_backward(y)
        return y

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        (y,) = ctx.saved_tensors
        _LOOPS.elu_gradients(
            y.view(-1), gradient.contiguous().view(-1), (of_x := torch.empty_like(y)).view(-1)
        )
        return of_x

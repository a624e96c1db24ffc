"""Attention with dropout in one pass, which keeps no weight. PyTorch's CPU kernel is slow on narrow heads."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from mibci.models.kernels.elementwise import dropout_mask
from mibci.models.kernels.loading import Loops
from mibci.models.kernels.target import lanes

_LOOPS = Loops("attention")


def dropped_attention(queries: Tensor, keys: Tensor, values: Tensor, rate: float, scale: float) -> Tensor:
    """dropout(softmax(scale Q K')) V, with every operand as (batch, heads, tokens, head width)."""
    if keys.shape != values.shape or keys.shape != (*queries.shape[:2], keys.shape[2], queries.shape[3]):
        raise RuntimeError(f"Keys {tuple(keys.shape)} and values {tuple(values.shape)} do not fit.")
    return _Attention.apply(*map(_width_last, (queries, keys, values)), rate, scale)


def _width_last(x: Tensor) -> Tensor:
    return x if x.stride(3) == 1 else x.contiguous()


def _by_token(like: Tensor) -> Tensor:
    """Stored so that joining the heads copies nothing."""
    return like.new_empty(like.transpose(1, 2).shape).transpose(1, 2)


def _room(queries: Tensor, keys: Tensor) -> list[Tensor]:
    side = queries.shape[2] + -queries.shape[2] % lanes()
    return [queries.new_zeros(*rows, side) for rows in ((2, queries.shape[3]), (2, keys.shape[2]), (1,))]


class _Attention(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, queries: Tensor, keys: Tensor, values: Tensor, rate: float, scale: float) -> Tensor:
        ctx.how = scale, *dropout_mask(queries.shape[:3].numel() * keys.shape[2], rate)
        ctx.save_for_backward(queries, keys, values)
        _LOOPS.attend(queries, keys, values, *ctx.how, *_room(queries, keys), out := _by_token(queries))
        return out

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Any:
        operands = ctx.saved_tensors
        results = [_by_token(operand) for operand in operands]
        _LOOPS.attend_gradients(*operands, *ctx.how, *_room(*operands[:2]), _width_last(gradient), *results)
        return *results, None, None

"""Blocks on (batch, tokens, width), each as one step of autograd.

With a few hundred tokens, starting PyTorch's operations takes longer than their arithmetic.
"""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from mibci.models.fast_path import is_watched
from mibci.models.kernels.elementwise import dropout_mask, fused_rate
from mibci.models.kernels.loading import Loops
from mibci.models.kernels.target import MOST_LANES

_LOOPS = Loops("tokens")


def _linear(x: Tensor, weight: Tensor, room: Tensor, y: Tensor | None = None) -> Tensor:
    y = x.new_empty(x.shape[0], weight.shape[0]) if y is None else y
    _LOOPS.linear(x, weight, room, y)
    return y


def _linear_gradients(x: Tensor, weight: Tensor, of_y: Tensor, of_x: Tensor, *, adds: bool = False) -> Tensor:
    """Return the weight's, and write or add x's to `of_x`."""
    of_weight = torch.empty_like(weight)
    _LOOPS.linear_gradients(x, weight, of_y, adds, of_x, of_weight)
    return of_weight


def _rows(tokens: Tensor, width: int) -> Tensor:
    if tokens.shape[-1] != width:
        raise RuntimeError(f"A block of width {width} does not fit {tokens.shape[-1]}.")
    return tokens.contiguous().view(-1, width)


def residual_feed_forward(tokens: Tensor, norm: Any, branch: Any, dropout: Any) -> Tensor:
    """tokens + dropout(branch(norm(tokens))), for a layer norm and a linear, GELU, dropout and linear."""
    first, _, inner, second = branch
    rate, after = fused_rate(inner, tokens), dropout.p * dropout.training
    if rate != inner.p * inner.training or is_watched(branch, *branch):
        return tokens + dropout(branch(norm(tokens)))
    weights = (norm.weight, norm.bias, first.weight, first.bias, second.weight, second.bias)
    fused = _FeedForward.apply(tokens, norm.eps, not after, rate, *weights)
    return tokens + dropout(fused) if after else fused


class _FeedForward(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, tokens: Tensor, eps: float, residual: bool, rate: float, *weights: Tensor
    ) -> Tensor:
        gain, _, first, _, second, _ = weights
        (hidden, width), y = first.shape, tokens.new_empty(tokens.shape)
        x, side = _rows(tokens, width), max(hidden, width)
        count = x.shape[0]
        kept = x.new_empty(2, count, width), x.new_empty(2, count, hidden), x.new_empty(count)
        mask = dropout_mask(count * hidden, rate)
        room, ctx.residual = x.new_empty(side, side), residual
        _LOOPS.feed_forward(x, *weights, eps, residual, *mask, room, *kept, y.view(count, width))
        ctx.save_for_backward(gain, first, second, *kept)
        return y

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Any:
        _, first, second, _, wide, _ = saved = ctx.saved_tensors
        (hidden, width), of_x = first.shape, gradient.new_empty(gradient.shape)
        of_first, of_second = torch.empty_like(first), torch.empty_like(second)
        vectors = first.new_zeros(4, max(hidden, width))
        given = ctx.residual, _rows(gradient, width), wide.new_empty(wide.shape[1:])
        _LOOPS.feed_forward_gradients(*saved, *given, of_x.view(-1, width), of_first, of_second, vectors)
        of_gain, of_shift, _, of_second_bias = vectors[:, :width].unbind()
        of_weights = of_gain, of_shift, of_first, vectors[2, :hidden], of_second, of_second_bias
        return of_x, None, None, None, *of_weights


class IntegrationAttention(torch.autograd.Function):
    """LI-DSN's `TSIA`, from its tokens, its guide, the number of heads and its weights."""

    @staticmethod
    def forward(ctx: Any, tokens: Tensor, guide: Tensor, heads: int, *weights: Any) -> Tensor:
        for_guide, for_tokens, for_phase, embedding, for_output = weights
        (batch, n, _), whole = guide.shape, for_output.shape[0]
        if tokens.shape[0] != batch or (embedding is not None and embedding.shape[0] != n):
            raise RuntimeError(f"A guide of shape {tuple(guide.shape)} does not fit.")
        x, guiding, width = _rows(tokens, whole), _rows(guide, whole), whole // heads
        room, y = x.new_empty(whole, 2 * whole), tokens.new_empty(tokens.shape)
        ys, xs = _linear(guiding, for_guide, room), _linear(x, for_tokens, room)
        phases = None if for_phase is None else _linear(x, for_phase, room)
        cosines = None if phases is None else phases.cos()
        gated, side = (
            xs if cosines is None else xs[:, :whole] * cosines,
            MOST_LANES * -(-max(n, width) // MOST_LANES),
        )
        kept = (
            x.new_zeros(4, side, side),
            x.new_empty(batch, heads, n + 2, n),
            x.new_empty(batch, heads, width + 1, width),
        )
        attended = torch.empty_like(x)
        _LOOPS.attend(ys, xs, gated, *kept, embedding, attended)
        _linear(attended, for_output, room, y.view(-1, whole))
        ctx.save_for_backward(x, guiding, phases, cosines, attended, *weights, ys, xs, gated, *kept)
        ctx.guide_shape = guide.shape
        return y

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Any:
        x, guiding, phases, cosines, attended, *rest = ctx.saved_tensors
        for_guide, for_tokens, for_phase, embedding, for_output, ys, xs, *kept = rest
        whole, (of_x, of_guiding, of_ys, of_xs) = x.shape[1], map(torch.empty_like, (x, guiding, ys, xs))
        of_output = _linear_gradients(attended, for_output, _rows(gradient, whole), of_x)
        _LOOPS.attend_gradients(ys, xs, *kept, of_x, of_ys, of_xs)
        of_phase = of_embedding = None
        if phases is not None:
            of_gated = of_xs[:, :whole]
            of_phase = _linear_gradients(
                x, for_phase, phases.sin().mul_(xs[:, :whole]).mul_(of_gated).neg_(), of_x
            )
            of_gated.mul_(cosines)
        of_tokens = _linear_gradients(x, for_tokens, of_xs, of_x, adds=phases is not None)
        of_guide = _linear_gradients(guiding, for_guide, of_ys, of_guiding)
        if embedding is not None:
            n, width = embedding.shape
            of_embedding = of_ys.view(-1, n * 2 * whole).sum(0).view(n, -1, width).sum(1)
        of_weights = (of_guide, of_tokens, of_phase, of_embedding, of_output)
        return of_x.view(gradient.shape), of_guiding.view(ctx.guide_shape), None, *of_weights

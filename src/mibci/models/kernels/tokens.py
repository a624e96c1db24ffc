"""Blocks on (batch, tokens, width), each as one step of autograd.

With a few hundred tokens, starting PyTorch's operations takes longer than their arithmetic.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from mibci.models.kernels.elementwise import activate
from mibci.models.kernels.loading import Loops
from mibci.models.kernels.target import MOST_LANES

_LOOPS = Loops("tokens")


def _linear(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    outputs, inputs = weight.shape
    if x.shape[1] != inputs:
        raise RuntimeError(f"A linear layer of {inputs} inputs does not fit {x.shape[1]}.")
    y = x.new_empty(x.shape[0], outputs)
    _LOOPS.linear(x, weight, None if bias is None else bias[None], x.new_empty(inputs, outputs), y)
    return y


def _linear_gradients(
    x: Tensor, weight: Tensor, of_y: Tensor, start: Tensor | None = None, of_bias: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Of x, plus `start`, and of the weight. The bias's is added to `of_bias`."""
    of_x, of_weight = torch.empty_like(x), torch.empty_like(weight)
    _LOOPS.linear_gradients(x, weight, of_y, start, of_x, of_weight, of_bias)
    return of_x, of_weight


def _rows(tokens: Tensor) -> Tensor:
    return tokens.contiguous().flatten(0, -2)


def residual_feed_forward(
    tokens: Tensor, norm: nn.LayerNorm, first: nn.Linear, rate: float, second: nn.Linear
) -> Tensor:
    """tokens + second(dropout(GELU(first(norm(tokens)))))."""
    weights = (norm.weight, norm.bias, first.weight, first.bias, second.weight, second.bias)
    return _FeedForward.apply(tokens, norm.eps, rate, torch.is_grad_enabled(), *weights)


class _FeedForward(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, tokens: Tensor, eps: float, rate: float, learns: bool, *weights: Tensor) -> Tensor:
        x, (gain, shift, first, first_bias, second, second_bias) = _rows(tokens), weights
        normed, *moments = torch.native_layer_norm(x, gain.shape, gain, shift, eps)
        hidden = _linear(normed, first, first_bias)
        slopes = activate(hidden, "gelu", rate, hidden, learns)
        ctx.save_for_backward(x, normed, hidden, slopes, first, second, *moments, gain, shift)
        return tokens + _linear(hidden, second, second_bias).view(tokens.shape)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Any:
        (x, normed, hidden, slopes, first, second, *of_norm), of_y = ctx.saved_tensors, _rows(gradient)
        of_first_bias, of_second_bias = x.new_zeros(1, hidden.shape[1]), x.new_zeros(1, x.shape[1])
        of_hidden, of_second = _linear_gradients(hidden, second, of_y, None, of_second_bias)
        of_normed, of_first = _linear_gradients(normed, first, of_hidden.mul_(slopes), None, of_first_bias)
        of_x, of_gain, of_shift = torch.ops.aten.native_layer_norm_backward.default(
            of_normed, x, x.shape[1:], *of_norm, [True] * 3
        )
        of_weights = (of_gain, of_shift, of_first, of_first_bias[0], of_second, of_second_bias[0])
        return of_x.add_(of_y).view(gradient.shape), None, None, None, *of_weights


def _by_head(rows: Tensor, batch: int, heads: int, parts: int) -> tuple[Tensor, ...]:
    """Views (batch, heads, tokens, head width) of each part of the rows."""
    return rows.view(batch, rows.shape[0] // batch, parts, heads, -1).permute(2, 0, 3, 1, 4).unbind()


class IntegrationAttention(torch.autograd.Function):
    """LI-DSN's `TSIA`, from its tokens, its guide, the number of heads and its weights."""

    @staticmethod
    def forward(ctx: Any, tokens: Tensor, guide: Tensor, heads: int, *weights: Any) -> Tensor:
        for_guide, for_tokens, for_phase, embedding, for_output = weights
        (batch, n, _), width = guide.shape, tokens.shape[2] // heads
        x, guiding = _rows(tokens), _rows(guide)
        ys, xs = _linear(guiding, for_guide), _linear(x, for_tokens)
        if embedding is not None:
            ys.view(batch, n, -1).add_(embedding.repeat(1, 2 * heads))
        phases = None if for_phase is None else _linear(x, for_phase)
        cosines = None if phases is None else phases.cos()
        gated = xs[:, : x.shape[1]].contiguous() if cosines is None else xs[:, : x.shape[1]] * cosines
        side = MOST_LANES * -(-max(n, width) // MOST_LANES)
        operands = (
            *_by_head(ys, batch, heads, 2),
            *_by_head(gated, batch, heads, 1),
            _by_head(xs, batch, heads, 2)[1],
            x.new_zeros(4, side, side),
            x.new_empty(batch, heads, n + 2, n),
            x.new_empty(batch, heads, width + 1, width),
        )
        attended, y = torch.empty_like(x), tokens.new_empty(tokens.shape)
        _LOOPS.attend(*operands, *_by_head(attended, batch, heads, 1))
        _LOOPS.linear(attended, for_output, None, torch.empty_like(for_output), y.view(x.shape))
        ctx.save_for_backward(x, guiding, xs, phases, cosines, attended, *weights, *operands)
        return y

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Any:
        x, guiding, xs, phases, cosines, attended, *rest = ctx.saved_tensors
        for_guide, for_tokens, for_phase, embedding, for_output, *operands = rest
        (batch, heads, n, width), whole = operands[0].shape, x.shape[1]
        of_attended, of_output = _linear_gradients(attended, for_output, _rows(gradient))
        of_ys, of_xs = x.new_empty(batch * n, 2 * whole), torch.empty_like(xs)
        results = *_by_head(of_ys, batch, heads, 2), *_by_head(of_xs, batch, heads, 2)
        _LOOPS.attend_gradients(*operands, *_by_head(of_attended, batch, heads, 1), *results)
        of_x = of_phase = None
        if phases is not None:
            of_gated = of_xs[:, :whole]
            of_x, of_phase = _linear_gradients(
                x, for_phase, phases.sin().mul_(xs[:, :whole]).mul_(of_gated).neg_()
            )
            of_gated.mul_(cosines)
        of_x, of_tokens = _linear_gradients(x, for_tokens, of_xs, of_x)
        of_guiding, of_guide = _linear_gradients(guiding, for_guide, of_ys)
        of_embedding = (
            None if embedding is None else of_ys.view(batch, n, -1).sum(0).view(n, -1, width).sum(1)
        )
        of_weights = (of_guide, of_tokens, of_phase, of_embedding, of_output)
        return of_x.view(gradient.shape), of_guiding.view(batch, n, whole), None, *of_weights

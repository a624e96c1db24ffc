"""Layers that read (batch, tokens, width): the parts of a transformer, and an LSTM."""

from collections.abc import Iterator
from math import e, log2
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from mibci.models.fast_path import CACHED_VALUES, FastPath, full_precision, is_watched, suits_kernels
from mibci.models.kernels.elementwise import fused_rate
from mibci.models.kernels.tokens import residual_feed_forward
from mibci.models.layers.dropout import BitDropout, as_mask, draw_bits

_SAFE_EXPONENT = 40  # powers of two within this need no shift to stay far inside float32's range


def attend(
    queries: Tensor,
    keys: Tensor,
    values: Tensor,
    heads: int,
    dropout: nn.Module | None = None,
    scale: float | None = None,
) -> Tensor:
    """softmax(scale Q K') V, as (batch, heads, tokens, head width). The usual scale is the default."""
    queries, keys, values = (x.unflatten(-1, (heads, -1)).transpose(1, 2) for x in (queries, keys, values))
    scale = scale or queries.shape[-1] ** -0.5
    if isinstance(dropout, BitDropout) and dropout.applies_to(queries):
        return dropped_attention(queries.mT, keys.mT, values.mT, dropout.p, scale).mT
    weights = (queries * scale @ keys.mT).softmax(-1)
    return (dropout(weights) if dropout else weights) @ values


def join_heads(x: Tensor) -> Tensor:
    return x.transpose(1, 2).flatten(2)


class SelfAttention(nn.Module):
    """Multi-head self-attention. `bias` is that of the queries, keys and values."""

    def __init__(
        self,
        width: int,
        heads: int,
        head_width: int,
        *,
        bias: bool = True,
        weight_dropout: float = 0.0,
        scale: float | None = None,
        mix_heads: nn.Module | None = None,
    ) -> None:
        super().__init__()
        self.heads, self.scale = heads, scale
        self.projection = nn.Linear(width, 3 * heads * head_width, bias=bias)
        self.dropout = nn.Dropout(weight_dropout)
        self.mix_heads = mix_heads or nn.Identity()
        self.output = nn.Linear(heads * head_width, width)

    def forward(self, tokens: Tensor) -> Tensor:
        queries, keys, values = self.projection(tokens).chunk(3, -1)
        attended = attend(queries, keys, values, self.heads, self.dropout, self.scale)
        return self.output(join_heads(self.mix_heads(attended)))


class _FeedForward(nn.Sequential):
    """Linear, GELU, dropout and linear, which `PreNorm` can fuse."""


def feed_forward(width: int, hidden: int, dropout: float, activation: type[nn.Module] = nn.GELU) -> nn.Module:
    kind = _FeedForward if activation is nn.GELU else nn.Sequential
    return kind(nn.Linear(width, hidden), activation(), nn.Dropout(dropout), nn.Linear(hidden, width))


class PreNorm(FastPath):
    """x + dropout(branch(LayerNorm(x)))."""

    def __init__(self, width: int, branch: nn.Module, dropout: float = 0.0) -> None:
        super().__init__()
        self.norm, self.branch, self.dropout = nn.LayerNorm(width), branch, nn.Dropout(dropout)

    def forward(self, tokens: Tensor) -> Tensor:
        if self.fast and isinstance(self.branch, _FeedForward) and suits_kernels(tokens):
            first, _, inner, second = layers = cast(Any, self.branch)
            rate = fused_rate(inner, tokens)
            if (rate, 0) == (
                inner.p * inner.training,
                self.dropout.p * self.dropout.training,
            ) and not is_watched(self.branch, *layers):
                return residual_feed_forward(tokens, self.norm, first, rate, second)
        return tokens + self.dropout(self.branch(self.norm(tokens)))


def encoder_block(width: int, attention: nn.Module, feed: nn.Module, dropout: float) -> nn.Module:
    return nn.Sequential(PreNorm(width, attention, dropout), PreNorm(width, feed, dropout))


class AttentionPooling(nn.Module):
    """The sum of the tokens, weighted by the softmax of a two-layer network's scores: (batch, width)."""

    def __init__(self, width: int, hidden: int, activation: nn.Module, *, score_bias: bool = False) -> None:
        super().__init__()
        self.score = nn.Sequential(
            nn.Linear(width, hidden), activation, nn.Linear(hidden, 1, bias=score_bias)
        )

    def forward(self, tokens: Tensor) -> Tensor:
        return (self.score(tokens).softmax(1) * tokens).sum(1)


def tapered_classifier(width: int, n_classes: int) -> nn.Module:
    """DBConformer's head, through 64 and 32 units."""
    return nn.Sequential(
        *(nn.Linear(width, 64), nn.ELU(), nn.Dropout(0.5)),
        *(nn.Linear(64, 32), nn.ELU(), nn.Dropout(0.3)),
        nn.Linear(32, n_classes),
    )


class LSTM(nn.Module):
    """(batch, steps, features) to (batch, steps, width), without autocast: many CPUs lack a bfloat16 LSTM."""

    def __init__(self, features: int, width: int) -> None:
        super().__init__()
        self.cells = nn.LSTM(features, width, batch_first=True)

    def forward(self, x: Tensor) -> Tensor:
        with full_precision(x):
            return self.cells(x.to(next(self.parameters()).dtype))[0]


def narrow_attention(queries: Tensor, keys: Tensor, values: Tensor, scale: float) -> Tensor:
    """softmax(scale Q K') V, with every operand as (..., head width, tokens), a few heads at a time.

    For heads of a few features, PyTorch's fused CPU kernel is slow.
    """
    size = max(1, CACHED_VALUES // (queries.shape[-1] * keys.shape[-1]))
    chunks = (x.flatten(0, -3).split(size) for x in (queries * scale, keys, values))
    attended = [v @ (q.mT @ k).softmax(-1).mT for q, k, v in zip(*chunks, strict=True)]
    return torch.cat(attended).unflatten(0, queries.shape[:-2])


def dropped_attention(queries: Tensor, keys: Tensor, values: Tensor, rate: float, scale: float) -> Tensor:
    """dropout(softmax(scale Q K')) V, with every operand as (..., head width, tokens).

    Heads are narrow, so only with the tokens last are the products vectorised. They are taken a few at a
    time, so that their weights stay in the CPU's cache.
    """
    operands = (x.flatten(0, -3).contiguous() for x in (queries * (scale * log2(e)), keys, values))
    return _Attention.apply(*operands, rate).unflatten(0, queries.shape[:-2])


def _chunks(bits: np.ndarray, rate: float, powers: Tensor, *operands: Tensor) -> Iterator[tuple[Tensor, ...]]:
    """The mask, `powers` and the operands of each few heads. Eight heads' bits fill whole bytes."""
    area = powers[0].numel()
    size = 8 * max(1, CACHED_VALUES // (8 * area))
    for index, parts in enumerate(zip(*(x.split(size) for x in (powers, *operands)), strict=True)):
        yield as_mask(bits[index * size * area // 8 :], parts[0].shape, rate, powers.dtype), *parts


class _Attention(torch.autograd.Function):
    """In base 2. The weights are divided by their sum only after the product with the values."""

    @staticmethod
    def forward(ctx: Any, queries: Tensor, keys: Tensor, values: Tensor, rate: float) -> Tensor:
        bound = (queries.square().sum(1).amax(1) * keys.square().sum(1).amax(1)).max().sqrt()
        shifted = not bound < _SAFE_EXPONENT
        powers = queries.new_empty(len(keys), keys.shape[2], queries.shape[2])
        ctx.mask = draw_bits(powers.numel(), rate), rate
        output = values.new_zeros(len(values), values.shape[1], queries.shape[2])
        sums = torch.empty_like(output[:, :1])
        for mask, power, q, k, v, total, out in _chunks(
            *ctx.mask, powers, queries, keys.mT, values, sums, output
        ):
            power.zero_().baddbmm_(k, q)  # quicker than the library's own clearing
            if shifted:
                power.sub_(power.amax(1, keepdim=True))
            torch.sum(power.exp2_(), 1, keepdim=True, out=total)
            out.baddbmm_(v, mask.mul_(power))
        ctx.save_for_backward(queries, keys, values, powers, sums, output.div_(sums))
        return output

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, Tensor, None]:
        queries, keys, values, powers, sums, output = ctx.saved_tensors
        gradient = gradient.contiguous() / sums
        means = (gradient * output).sum(1, keepdim=True)
        results = [torch.zeros_like(x) for x in (queries, keys, values)]
        for mask, power, q, k, v, g, mean, of_q, of_k, of_v in _chunks(
            *ctx.mask, powers, queries, keys, values.mT, gradient, means, *results
        ):
            dropped = mask.mul_(power)
            of_v.baddbmm_(g, dropped.mT)
            of_scores = torch.zeros_like(power).baddbmm_(v, g).mul_(dropped).addcmul_(power, mean, value=-1)
            of_q.baddbmm_(k, of_scores, alpha=1 / log2(e))
            of_k.baddbmm_(q, of_scores.mT, alpha=1 / log2(e))
        return results[0], results[1], results[2], None

"""Layers that read (batch, tokens, width): the parts of a transformer, and an LSTM."""

from torch import Tensor, nn

from mibci.models.fast_path import FastPath, full_precision, suits_kernels
from mibci.models.kernels.attention import dropped_attention
from mibci.models.kernels.elementwise import fused_rate
from mibci.models.kernels.tokens import residual_feed_forward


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
    if suits_kernels(queries) and (rate := fused_rate(dropout, queries)):
        return dropped_attention(queries, keys, values, rate, scale)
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
            return residual_feed_forward(tokens, self.norm, self.branch, self.dropout)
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

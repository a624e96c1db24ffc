"""LI-DSN: "A Layer-wise Interactive Dual-Stream Network for EEG Decoding", arXiv:2604.01889."""

from typing import Literal

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from mibci.errors import UserError
from mibci.models.fast_path import FastPath, suits_kernels
from mibci.models.kernels.tokens import IntegrationAttention
from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.sequences import AttentionPooling, PreNorm, feed_forward, tapered_classifier
from mibci.models.layers.stems import half_second_pool
from mibci.models.lidsn.tokenizers import SpatialTokenizer, TemporalTokenizer
from mibci.models.network import Network
from mibci.models.spec import InputSpec
from mibci.models.view import View

Embedding = Literal["learned", "sinusoidal", "none"]


class LIDSN(Network):
    """A temporal and a spatial stream of tokens that meet in every layer.

    Shapes: B trials, C channels, T samples, P temporal tokens, D = `width`.
    """

    def __init__(
        self,
        spec: InputSpec,
        *,
        width: PositiveInt = 40,
        spatial_depth: PositiveInt = 3,
        temporal_depth: PositiveInt = 3,
        heads: PositiveInt = 4,
        expansion: PositiveInt = 4,
        spatial_maps: PositiveInt = 16,
        kernel: PositiveInt = 63,
        pool: PositiveInt | None = None,
        dropout: DropoutRate = 0.25,
        position_embedding: Embedding = "learned",
        interaction: Literal["tsia", "concat", "none"] = "tsia",
        direction: Literal["temporal", "spatial", "both"] = "temporal",
        cosine_gate: bool = True,
        electrode_embedding: bool = True,
        adaptive_fusion: bool = True,
        residual: bool = True,
        tokenizer: Literal["printed", "dbconformer"] = "dbconformer",
        position_deviation: PositiveFloat = 1.0,
    ) -> None:
        super().__init__(spec)
        pool = pool or spec.n_features or half_second_pool(spec.sfreq)
        spec.refuse_bands("LI-DSN")
        spec.require_samples(f"LI-DSN with model.pool={pool}", pool)
        if spatial_depth > temporal_depth:
            raise UserError(
                f"model.spatial_depth={spatial_depth} exceeds model.temporal_depth={temporal_depth}, so some "
                "spatial blocks would have no partner. Lower the first or raise the second."
            )
        if interaction == "tsia" and width % heads:
            raise UserError(f"model.width={width} must be a multiple of model.heads={heads}. Change either.")
        n_patches = spec.n_samples // pool

        def block() -> nn.Module:
            return PreNorm(width, feed_forward(width, expansion * width, dropout))

        def link(into: str, n_guide: int, embedding: bool) -> nn.Module | None:
            if interaction == "none" or direction not in (into, "both"):
                return None
            if interaction == "concat":
                return Concatenation(width)
            return TSIA(width, heads, n_guide, cosine_gate=cosine_gate, embedding=embedding)

        self.temporal_tokenizer = TemporalTokenizer(
            spec.n_channels, width, kernel, pool, tokenizer == "dbconformer"
        )
        self.spatial_tokenizer = SpatialTokenizer(spatial_maps, width)
        self.dropout = nn.Dropout(dropout)
        self.temporal_positions = Positions(n_patches, width, position_embedding, position_deviation)
        self.spatial_positions = Positions(spec.n_channels, width, position_embedding, position_deviation)
        self.layers = nn.ModuleList(
            InteractiveLayer(
                block(),
                block() if depth < spatial_depth else nn.Identity(),
                link("temporal", spec.n_channels, electrode_embedding),
                link("spatial", n_patches, electrode_embedding),
                residual,
            )
            for depth in range(temporal_depth)
        )
        self.fusion = AdaptiveFusion(spec.n_channels, width) if adaptive_fusion else MeanFusion()
        self.classifier = tapered_classifier(2 * width, spec.n_classes)

    def forward(self, x: Tensor) -> Tensor:
        temporal, spatial = self.tokenize(x)  # (B, P, D) and (B, C, D), eq. 1-3
        for layer in self.layers:
            temporal, spatial = layer(temporal, spatial)  # eq. 4-11
        fused = self.fusion(temporal, spatial)  # (B, 2D), eq. 12-14
        return self.classifier(fused)  # (B, classes)

    def tokenize(self, x: Tensor) -> tuple[Tensor, Tensor]:
        temporal = self.temporal_positions(self.dropout(self.temporal_tokenizer(x)))
        return temporal, self.spatial_positions(self.spatial_tokenizer(x))

    def stages(self) -> dict[str, nn.Module]:
        stages: dict[str, nn.Module] = {
            "Temporal tokenizer": self.temporal_tokenizer,
            "Spatial tokenizer": self.spatial_tokenizer,
        }
        last = self.layers[-1]
        if isinstance(link := last.into_temporal or last.into_spatial, nn.Module):
            stages["Last interaction"] = link
        return stages | {"Fusion": self.fusion}

    def views(self, *inputs: Tensor) -> list[View]:
        """The last layer's TSIA, with its heads averaged, and the channel weights."""
        temporal, spatial = self.tokenize(*inputs)
        *earlier, last = self.layers
        for layer in earlier:
            temporal, spatial = layer(temporal, spatial)
        assert isinstance(last, InteractiveLayer)
        temporal, spatial = last.temporal_block(temporal), last.spatial_block(spatial)
        views = []
        if isinstance(last.into_temporal, TSIA):
            views = _tsia_views(last.into_temporal, temporal, spatial, "time window", "channel")
        elif isinstance(last.into_spatial, TSIA):
            views = _tsia_views(last.into_spatial, spatial, temporal, "channel", "time window")
        if isinstance(self.fusion, AdaptiveFusion):
            weights = self.fusion.channel_weights.numpy(force=True).copy()
            views.append(View("channel_weights", "Learned channel weights", weights, ("channel",), "weight"))
        return views


class Positions(nn.Module):
    """Adds a (tokens, width) table."""

    table: Tensor | None

    def __init__(self, n_tokens: int, width: int, kind: Embedding, deviation: float = 0.02) -> None:
        super().__init__()
        if kind == "learned":
            self.table = nn.Parameter(deviation * torch.randn(n_tokens, width))
        elif kind == "sinusoidal":
            angles = torch.arange(n_tokens)[:, None] * 1e4 ** (-torch.arange(0, width, 2) / width)
            table = torch.stack([angles.sin(), angles.cos()], -1).flatten(1)[:, :width]
            self.register_buffer("table", table.contiguous())
        else:
            self.table = None

    def forward(self, tokens: Tensor) -> Tensor:
        return tokens if self.table is None else tokens + self.table


class InteractiveLayer(nn.Module):
    """Equation 11: a feed-forward block in each stream, then one or both are guided by the other."""

    def __init__(
        self,
        temporal_block: nn.Module,
        spatial_block: nn.Module,
        into_temporal: nn.Module | None,
        into_spatial: nn.Module | None,
        residual: bool,
    ) -> None:
        super().__init__()
        self.temporal_block, self.spatial_block = temporal_block, spatial_block
        self.into_temporal, self.into_spatial = into_temporal, into_spatial
        self.residual = residual

    def forward(self, temporal: Tensor, spatial: Tensor) -> tuple[Tensor, Tensor]:
        temporal, spatial = self.temporal_block(temporal), self.spatial_block(spatial)
        return (
            self._guided(self.into_temporal, temporal, spatial),
            self._guided(self.into_spatial, spatial, temporal),
        )

    def _guided(self, link: nn.Module | None, tokens: Tensor, guide: Tensor) -> Tensor:
        if link is None:
            return tokens
        return tokens + link(tokens, guide) if self.residual else link(tokens, guide)


class TSIA(FastPath):
    """Temporal-spatial integration attention, equations 4 to 10 of LI-DSN (arXiv:2604.01889).

    Maps `tokens` (batch, n, width) and `guide` (batch, n_guide, width) to the shape of `tokens`.
    In the paper's main model the tokens are temporal and the guide is spatial.
    """

    def __init__(self, width: int, heads: int, n_guide: int, *, cosine_gate: bool, embedding: bool) -> None:
        super().__init__()
        self.heads = heads
        self.guide_projection = nn.Linear(width, 2 * width, bias=False)  # W1, W2
        self.token_projection = nn.Linear(width, 2 * width, bias=False)  # Wt1, Wk
        self.phase = nn.Linear(width, width, bias=False) if cosine_gate else None
        self.embedding = nn.Parameter(0.02 * torch.randn(n_guide, width // heads)) if embedding else None
        self.output = nn.Linear(width, width, bias=False)

    def forward(self, tokens: Tensor, guide: Tensor) -> Tensor:
        if self.fast and suits_kernels(tokens):
            phase = None if self.phase is None else self.phase.weight
            weights = (self.guide_projection.weight, self.token_projection.weight, phase, self.embedding)
            return IntegrationAttention.apply(tokens, guide, self.heads, *weights, self.output.weight)
        affinity, y1 = self.sacm(guide)
        importance = torch.linalg.vector_norm(y1, dim=-1).softmax(-1)  # (batch, heads, n_guide)
        summary = importance[:, :, None] @ affinity @ y1  # (batch, heads, 1, head width), eq. 6
        aggregation, gated = self.tcam(tokens)
        refined = gated @ aggregation  # (batch, heads, n, head width), eq. 9
        return self.output((refined * summary).transpose(1, 2).flatten(2))  # eq. 10

    def sacm(self, guide: Tensor) -> tuple[Tensor, Tensor]:
        """The (batch, heads, n_guide, n_guide) affinities, and Y1."""
        projected = self._split(self.guide_projection(guide), 2)
        y1, y2 = projected if self.embedding is None else projected + self.embedding  # eq. 4
        return (y1 @ (y2 * y1.shape[-1] ** -0.5).mT).softmax(-1), y1  # eq. 5

    def tcam(self, tokens: Tensor) -> tuple[Tensor, Tensor]:
        """The (batch, heads, head width, head width) aggregation weights, and the gated X1."""
        x1, keys = self._split(self.token_projection(tokens), 2)
        if self.phase is not None:
            x1 = x1 * self._split(self.phase(tokens), 1)[0].cos()  # eq. 7
        return (x1.mT @ keys * tokens.shape[1] ** -0.5).softmax(-1), x1  # eq. 8

    def _split(self, x: Tensor, parts: int) -> Tensor:
        """To (parts, batch, heads, n, head width)."""
        return x.unflatten(-1, (parts, self.heads, -1)).permute(2, 0, 3, 1, 4).contiguous()


class Concatenation(nn.Module):
    """TSIA's stand-in in the ablation: each token is joined to the guide's mean and projected back."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.output = nn.Linear(2 * width, width)

    def forward(self, tokens: Tensor, guide: Tensor) -> Tensor:
        return self.output(torch.cat([tokens, guide.mean(1, keepdim=True).expand_as(tokens)], -1))


class AdaptiveFusion(nn.Module):
    def __init__(self, n_channels: int, width: int) -> None:
        super().__init__()
        self.channel_weights = nn.Parameter(torch.full((n_channels,), 1 / n_channels))
        self.pooling = AttentionPooling(width, width, nn.ReLU())

    def forward(self, temporal: Tensor, spatial: Tensor) -> Tensor:
        over_channels = (self.channel_weights[:, None] * spatial).sum(1)  # eq. 12
        return torch.cat([self.pooling(temporal), over_channels], -1)  # eq. 13, 14


class MeanFusion(nn.Module):
    def forward(self, temporal: Tensor, spatial: Tensor) -> Tensor:
        return torch.cat([temporal.mean(1), spatial.mean(1)], -1)


def _tsia_views(tsia: TSIA, tokens: Tensor, guide: Tensor, token_axis: str, guide_axis: str) -> list[View]:
    def view(name: str, title: str, values: Tensor, axes: tuple[str, str], unit: str) -> View:
        return View(name, title, values.float().numpy(force=True), ("trial", *axes), unit)

    sacm, tcam = tsia.sacm(guide)[0].mean(1), tsia.tcam(tokens)[0].mean(1)
    features = ("feature", token_axis)
    return [
        view("sacm", "Affinity matrix (SACM)", sacm, (guide_axis, guide_axis), "attention weight"),
        view("tcam", "Aggregation matrix (TCAM)", tcam, ("gated feature", "key feature"), "attention weight"),
        view("before_tsia", "Features before TSIA", tokens.mT, features, "activation"),
        view("after_tsia", "Features after TSIA", tsia(tokens, guide).mT, features, "activation"),
    ]

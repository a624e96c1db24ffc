"""DSSICNN, from "Dynamic graph based attention spectral network for motor imagery-brain computer interface".

Equation numbers are the paper's. B is the batch, C the channels, m the filters and t the time windows.
"""

from functools import cache
from math import sqrt
from typing import Annotated

import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from mibci.errors import UserError
from mibci.models.dssicnn.filtered_power import FilteredPower
from mibci.models.fast_path import FastPath, is_watched, suits_kernels
from mibci.models.kernels.dssicnn import BothFilters, GatedAggregation, GraphAttention
from mibci.models.kernels.pooling import window_means
from mibci.models.layers.convolution import ShortConvolution
from mibci.models.layers.dropout import DropoutRate
from mibci.models.network import Network, limit_norm_
from mibci.models.spec import InputSpec
from mibci.models.view import View

_SLOPE = 0.2


class _GATv2Weights(nn.Module):
    """Those of torch-geometric's GATv2Conv, by name and by seed. That library takes a second to import."""

    def __init__(self, features: int, heads: int) -> None:
        super().__init__()
        self.lin_l, self.lin_r = nn.Linear(features, heads * features), nn.Linear(features, heads * features)
        self.att = nn.Parameter(torch.empty(1, heads, features))
        self.bias = nn.Parameter(torch.zeros(features))
        for linear in (self.lin_l, self.lin_r):
            nn.init.xavier_uniform_(linear.weight)
            nn.init.uniform_(linear.bias, -1 / sqrt(features), 1 / sqrt(features))
        nn.init.xavier_uniform_(self.att[0])


@cache
def _weightless_gatv2(features: int, heads: int) -> nn.Module:
    from torch_geometric.nn import GATv2Conv

    with torch.device("meta"):
        return GATv2Conv(features, features, heads=heads, concat=False, negative_slope=_SLOPE)


class MaskedGATv2(FastPath):
    """Nodes (batch, nodes, features) and a boolean graph (batch, nodes, nodes) to new nodes.

    `graph[b, i, j]` lets node i attend to node j. Every node also attends to itself, and the heads
    are averaged. The plain form hands an edge list to torch-geometric; the fast form scores all pairs
    with the same parameters and masks the absent ones.
    """

    def __init__(self, features: int, heads: int) -> None:
        super().__init__()
        self.heads, self.convolution = heads, _GATv2Weights(features, heads)

    def forward(self, nodes: Tensor, graph: Tensor) -> Tensor:
        if self.fast and suits_kernels(nodes):
            left, right, layer = self.convolution.lin_l, self.convolution.lin_r, self.convolution
            return GraphAttention.apply(
                nodes, graph, _SLOPE, left.weight, left.bias, right.weight, right.bias, layer.att, layer.bias
            )
        # The length of an edge list depends on the data, which shape-only tensors and exports lack.
        if self.fast or torch.compiler.is_compiling() or nodes.untyped_storage().device.type == "meta":
            return self._over_all_pairs(nodes, graph)
        trial, target, source = graph.nonzero(as_tuple=True)
        edges = torch.stack([source, target]) + trial * nodes.shape[1]
        plain, weights = _weightless_gatv2(nodes.shape[2], self.heads), self.convolution.named_parameters()
        return torch.func.functional_call(plain, dict(weights), (nodes.flatten(0, 1), edges)).view(
            nodes.shape
        )

    def _over_all_pairs(self, nodes: Tensor, graph: Tensor) -> Tensor:
        layer = self.convolution
        # (batch, heads, features, nodes): the longest axis goes last, where loops are vectorised.
        source = layer.lin_l(nodes).mT.unflatten(1, (self.heads, -1)).contiguous()
        target = layer.lin_r(nodes).mT.unflatten(1, (self.heads, -1)).contiguous()
        pairs = functional.leaky_relu(target.unsqueeze(-1) + source.unsqueeze(-2), _SLOPE)
        scores = (pairs * layer.att[..., None, None]).sum(2)
        linked = graph.bool() | (torch.eye(nodes.shape[1], device=nodes.device) > 0)
        attention = scores.masked_fill(~linked.unsqueeze(1), -torch.inf).softmax(-1)
        return (attention @ source.mT).mean(1) + layer.bias


class SpatialGuidance(FastPath):
    """The graph branch: (B, bands, C, samples) and (B, C, C) to one value per time window, (B, t)."""

    def __init__(self, bands: int, channels: int, window: int, n_windows: int, heads: int) -> None:
        super().__init__()
        self.band_fusion = FilteredPower(bands, 1, 1, window)
        self.attention = MaskedGATv2(n_windows, heads)
        self.norm = nn.BatchNorm1d(n_windows)
        # At the usual scale of 1, the sum over electrodes drowns the other branch for dozens of epochs.
        nn.init.constant_(self.norm.weight, 1 / channels)

    def forward(self, x: Tensor, graph: Tensor, maps: Tensor | None = None) -> Tensor:
        nodes = self.band_fusion(x, maps)  # (B, C, t), eq. 6
        nodes = self.attention(nodes, graph)  # (B, C, t), eq. 7
        if self.fast and suits_kernels(nodes):
            return nodes.shape[1] * window_means(nodes.mT, nodes.shape[1], self.norm, "elu").squeeze(2)
        return functional.elu(self.norm(nodes.mT)).sum(-1)  # (B, t), eq. 8


class CrossSpectralAttention(nn.Module):
    """ACSIM: scales each of the m maps of (B, m, t) by a gate that its neighbouring maps inform."""

    def __init__(self, length: int) -> None:
        super().__init__()
        # Two input rows, summed: one kernel for the maxima and one for the means.
        self.correlation = ShortConvolution(2, length)

    def forward(self, x: Tensor) -> Tensor:
        pooled = torch.stack([x.amax(-1), x.mean(-1)], dim=1)  # (B, 2, m), eq. 10 and 11
        gate = self.correlation(pooled).sigmoid()  # (B, 1, m), eq. 12 to 14
        return x * gate.mT  # eq. 15


class TemporalAggregation(nn.Module):
    """ASDTA: (B, m, t) to (B, m), by each map's own weighted mean. Unlearned, it is the plain mean."""

    def __init__(self, maps: int, n_windows: int, learned: bool) -> None:
        super().__init__()
        self.scores = nn.Parameter(torch.zeros(maps, n_windows)) if learned else None

    def forward(self, x: Tensor) -> Tensor:
        if self.scores is None:
            return x.mean(-1)
        return (x * self.scores.softmax(-1)).sum(-1)  # eq. 16 and 17


class DSSICNN(Network, FastPath):
    """Log-variances of spatial filters on a filter bank, guided by each trial's phase-locking graph.

    conf/model/dssicnn.yaml describes the settings.
    """

    def __init__(
        self,
        spec: InputSpec,
        *,
        filters: PositiveInt = 64,
        window: Annotated[int, Field(ge=2)] | None = None,
        spatial_guidance: bool = True,
        acsim: bool = True,
        asdta: bool = True,
        heads: PositiveInt = 1,
        acsim_length: PositiveInt = 5,
        dropout: DropoutRate = 0.1,
        max_norm: PositiveFloat | None = 2.0,
    ) -> None:
        super().__init__(spec)
        bands = spec.require_bands("DSSICNN")
        spec.require_samples("DSSICNN", 2)
        window = window or max(2, min(round(spec.sfreq), spec.n_samples))
        if window > spec.n_samples:
            raise UserError(
                f"model.window={window} is longer than the trial's {spec.n_samples} samples. "
                "Shorten it, or set model.window=null for one second."
            )
        if acsim_length % 2 == 0:
            raise UserError(f"model.acsim_length must be odd, to centre on a map, and is {acsim_length}.")
        if spatial_guidance and not spec.has_graph:
            raise UserError(
                "DSSICNN needs each trial's graph. Set preprocess.graph_edges, such as 100, "
                "or model.spatial_guidance=false."
            )
        self.window, self.max_norm = window, max_norm
        n_windows = spec.n_samples // window
        self.spatial = FilteredPower(bands, filters, spec.n_channels, window)
        sizes = (bands, spec.n_channels, window, n_windows, heads)
        self.guidance = SpatialGuidance(*sizes) if spatial_guidance else None
        self.acsim = CrossSpectralAttention(acsim_length) if acsim else nn.Identity()
        self.asdta = TemporalAggregation(filters, n_windows, learned=asdta)
        self.dropout = nn.Dropout(dropout)
        self.classifier = nn.Linear(filters, spec.n_classes)

    def forward(self, x: Tensor, graph: Tensor | None = None) -> Tensor:
        maps, sums = self.filtered(x)
        features = self.spatial(x, maps)  # (B, m, t), eq. 3 to 5
        if self.guidance is not None:
            features = features + self.guidance(x, graph, sums).unsqueeze(1)  # (B, m, t), eq. 6 to 9
        features = self.summarise(features)  # (B, m), eq. 10 to 17
        return self.classifier(self.dropout(features))

    def filtered(self, x: Tensor) -> tuple[Tensor, Tensor] | tuple[None, None]:
        """Both branches' convolutions, if one kernel can make them."""
        if self.guidance is None or not (self.fast and suits_kernels(x)) or x.requires_grad:
            return None, None
        return BothFilters.apply(
            x, self.spatial.convolution.weight, self.guidance.band_fusion.convolution.weight
        )

    def summarise(self, features: Tensor) -> Tensor:
        acsim = self.acsim
        scores = self.asdta.scores if type(self.asdta) is TemporalAggregation else None
        fusing = self.fast and suits_kernels(features) and not is_watched(acsim, self.asdta)
        if fusing and isinstance(acsim, CrossSpectralAttention) and scores is not None:
            return GatedAggregation.apply(features, acsim.correlation.weight, scores.softmax(-1))
        return self.asdta(acsim(features))

    def constrain(self) -> None:
        if self.max_norm is not None:
            limit_norm_(self.spatial.convolution.weight, self.max_norm)

    def stages(self) -> dict[str, nn.Module]:
        stages = {
            "Temporal-spectral-spatial branch": self.spatial,
            "Spatial guidance branch": self.guidance,
            "ACSIM": self.acsim,
            "ASDTA": self.asdta,
        }
        return {name: stage for name, stage in stages.items() if not isinstance(stage, nn.Identity | None)}

    def views(self, *inputs: Tensor) -> list[View]:
        filters = self.spatial.convolution.weight.squeeze(-1).numpy(force=True)
        views = [View("spatial_filters", "Spatial filters", filters, ("filter", "band", "channel"), "weight")]
        if self.asdta.scores is not None:
            weights = self.asdta.scores.softmax(-1).numpy(force=True)
            seconds = self.window / self.spec.sfreq
            spans = tuple(f"{i * seconds:.3g}–{(i + 1) * seconds:.3g} s" for i in range(weights.shape[1]))
            axes = ("filter", "time window")
            views.append(
                View("temporal_attention", "Temporal attention", weights, axes, "weight", {axes[1]: spans})
            )
        return views

"""Graphs of electrodes, and the layers that work on them."""

from typing import Annotated, Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from mibci.errors import UserError
from mibci.models.fast_path import FastPath, suits_kernels
from mibci.models.kernels.graph_attention import graph_attention
from mibci.models.spec import InputSpec

Prior = Literal["distance", "uniform"]
SelfLoopShare = Annotated[float, Field(gt=0, lt=1)]

# On a square grid a corner is 1.41 spacings away, and the next electrode but one is 2.
_NEIGHBOUR_SPACINGS = 1.65
_SLOPE = 0.2  # of attention's leaky ReLU


def neighbours(positions: np.ndarray) -> np.ndarray:
    """Which electrodes touch by side or corner: (channels, 3) to a symmetric boolean matrix.

    An electrode's spacing is the distance to its nearest one, so dense and sparse caps both work.
    """
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    np.fill_diagonal(distances, np.inf)
    spacing = distances.min(1)
    return np.isfinite(distances) & (distances <= _NEIGHBOUR_SPACINGS * np.maximum.outer(spacing, spacing))


def prior_graph(spec: InputSpec, prior: Prior, who: str, self_loop_share: float = 0.5) -> Tensor:
    """(channels, channels) weights 1 / distance, scaled so that the nearest pair has 1; or 1 for every pair.

    A self-loop, at distance 0, holds `self_loop_share` of its electrode's total weight.
    """
    others = ~np.eye(spec.n_channels, dtype=bool)
    weights = others.astype(float)
    if prior == "distance" and spec.n_channels > 1:
        positions = spec.require_positions(who, "Or set model.prior=uniform.")
        distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
        for first, second in np.argwhere(others & (distances == 0)):
            raise UserError(
                f"{who} weighs edges by inverse distance, but {spec.channels[first]} and "
                f"{spec.channels[second]} have the same position. Drop one, or set model.prior=uniform."
            )
        weights[others] = distances[others].min() / distances[others]
    odds = self_loop_share / (1 - self_loop_share)
    np.fill_diagonal(weights, odds * weights.sum(1) if spec.n_channels > 1 else 1)
    return torch.tensor(weights, dtype=torch.float32)


class GraphAttention(FastPath):
    """(batch, nodes, features) to (batch, nodes, heads x head_width), the heads side by side.

    With h = W x, node u receives the sum over v of a_uv h_v, plus a bias, where a_uv sums to 1 over v and is
    proportional to graph_uv exp(LeakyReLU(target . h_u + source . h_v)). On a graph of zeros and ones this is
    the layer of "Graph Attention Networks".
    """

    def __init__(self, features: int, heads: int, head_width: int) -> None:
        super().__init__()
        self.projection = nn.Linear(features, heads * head_width, bias=False)
        self.target = nn.Parameter(torch.empty(heads, head_width))
        self.source = nn.Parameter(torch.empty(heads, head_width))
        self.bias = nn.Parameter(torch.zeros(heads * head_width))
        for weight in (self.projection.weight, self.target, self.source):
            nn.init.xavier_uniform_(weight)

    def forward(self, nodes: Tensor, graph: Tensor) -> Tensor:
        projected = self.projection(nodes)
        is_fixed = graph.shape == 2 * projected.shape[1:-1] and not graph.requires_grad
        if self.fast and suits_kernels(projected) and is_fixed:
            return graph_attention(projected, self.target, self.source, graph.log(), _SLOPE) + self.bias
        h = projected.unflatten(-1, self.source.shape).transpose(1, 2)  # (batch, heads, nodes, head_width)
        target = (h * self.target[:, None]).sum(-1, keepdim=True)
        source = (h * self.source[:, None]).sum(-1, keepdim=True)
        weights = (functional.leaky_relu(target + source.mT, _SLOPE) + graph.log()).softmax(-1)
        return (weights @ h).transpose(1, 2).flatten(2) + self.bias


class BandPowerSteps(nn.Module):
    """(batch, channels, steps x features) to (batch, steps, channels, features)."""

    def __init__(self, spec: InputSpec, who: str) -> None:
        super().__init__()
        spec.refuse_bands(who)
        if spec.n_features is None:
            raise UserError(f"{who} takes band power. Set preprocess.power_bands, such as [[4,8],[8,12]].")
        if spec.n_channels < 2:
            raise UserError(f"{who} learns a graph, which needs at least 2 channels. Use more channels.")
        self.features = spec.n_features

    def forward(self, x: Tensor) -> Tensor:
        return x.unflatten(-1, (-1, self.features)).transpose(1, 2)


def degree_normalised(adjacency: Tensor, epsilon: float = 0.0) -> Tensor:
    """A_uv / (r_u r_v), where r is the root of the row sum plus `epsilon`. An empty row gives zeros."""
    degree = adjacency.sum(1)
    inverse_root = (degree > 0) / (degree.clamp_min(1e-12).sqrt() + epsilon)
    return inverse_root[:, None] * adjacency * inverse_root


class Chebyshev(nn.Module):
    """(..., nodes, features) to (..., nodes, outputs): the sum of T_k(operator) x W_k over k < `terms`."""

    def __init__(self, features: int, outputs: int, terms: int, *, bias: bool) -> None:
        super().__init__()
        self.terms = terms
        self.linear = nn.Linear(terms * features, outputs, bias=bias)

    def forward(self, x: Tensor, operator: Tensor) -> Tensor:
        series = [x, operator @ x]
        while len(series) < self.terms:
            series.append(2 * (operator @ series[-1]) - series[-2])
        return self.linear(torch.cat(series[: self.terms], -1))

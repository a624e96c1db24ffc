"""NexusNet, after the layers of ZikaiVan/NexusNet."""

import re

import numpy as np
import torch
from scipy.sparse.csgraph import shortest_path
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.fast_path import FastPath
from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.graphs import neighbours
from mibci.models.layers.stems import spatial_first
from mibci.models.network import Network, limit_norm_
from mibci.models.spec import InputSpec

FILTERS, MAPS, KERNEL, POOL = 8, 16, 64, 8
_COST_STEP = 5.0  # square centimetres


class NexusNet(Network):
    """EEGNet whose electrodes are mixed by a learned graph before the spatial filters."""

    def __init__(self, spec: InputSpec, *, dropout: DropoutRate = 0.25) -> None:
        super().__init__(spec)
        spec.refuse_bands("NexusNet")
        spec.require_samples("NexusNet", POOL * POOL)
        self.stem = GraphStem(Nexus(spec), spec.n_channels)
        self.pooled = nn.Sequential(_norm(MAPS), nn.ELU(), nn.AvgPool1d(POOL), nn.Dropout(dropout))
        self.separable = nn.Sequential(
            nn.Conv1d(MAPS, MAPS, 16, padding=8, groups=MAPS, bias=False),
            nn.Conv1d(MAPS, MAPS, 1, bias=False),
            *(_norm(MAPS), nn.ELU(), nn.AvgPool1d(POOL), nn.Dropout(dropout)),
        )
        steps = ((spec.n_samples + 1) // POOL + 1) // POOL  # each even kernel's padding adds a step
        self.classifier = nn.Linear(MAPS * steps, spec.n_classes)
        for layer in self.modules():
            if isinstance(layer, nn.Conv1d | nn.Conv2d | nn.Linear):
                nn.init.xavier_uniform_(layer.weight)
        nn.init.zeros_(self.classifier.bias)

    def forward(self, x: Tensor) -> Tensor:
        x = self.pooled(self.stem(x))  # (batch, maps, samples / 8)
        return self.classifier(self.separable(x).flatten(1))

    def constrain(self) -> None:
        limit_norm_(self.stem.spatial.weight, 1.0)
        limit_norm_(self.classifier.weight, 0.25)

    def stages(self) -> dict[str, nn.Module]:
        return {"Temporal, graph and spatial filters": self.pooled, "Separable convolution": self.separable}


class GraphStem(FastPath):
    """Temporal filters, batch norm, the graph, and depthwise spatial filters.

    The graph is linear, so the fast form folds it into the spatial filters.
    """

    def __init__(self, nexus: "Nexus", channels: int) -> None:
        super().__init__()
        self.temporal = nn.Conv2d(1, FILTERS, (1, KERNEL), padding=(0, KERNEL // 2), bias=False)
        self.norm = nn.BatchNorm2d(FILTERS, eps=1e-3)
        self.nexus = nexus
        self.spatial = nn.Conv2d(FILTERS, MAPS, (channels, 1), groups=FILTERS, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        mixing = self.nexus()
        if not self.fast:
            return self.spatial(mixing @ self.norm(self.temporal(x[:, None]))).flatten(2)
        # As a sum, which autocast leaves in float32.
        filters = (self.spatial.weight.flatten(1)[..., None] * mixing).sum(1)
        branch = (self.temporal.weight.flatten(1), (KERNEL // 2, KERNEL // 2), self.norm)
        return spatial_first(x, [branch], filters).contiguous()


class Nexus(nn.Module):
    """The (channels, channels) matrix that mixes the electrodes, from four relations between them."""

    distance: Tensor  # (channels, channels): which of the distinct path costs, 0 on the diagonal
    route: Tensor  # (channels, channels, hops, 3): see `routes`
    degree: Tensor  # (channels,): which of the distinct numbers of neighbours
    pairs: Tensor  # (channels, channels): which of `edges`, from 1; 0 on the diagonal

    def __init__(self, spec: InputSpec) -> None:
        super().__init__()
        positions, count = spec.require_positions("NexusNet"), spec.n_channels
        touching, (costs, route) = neighbours(positions), routes(positions, spec.channels)
        below, pairs = np.tril_indices(count, -1), np.zeros((count, count), int)
        pairs[below] = 1 + np.arange(len(below[0]))
        indices = {"pairs": pairs + pairs.T, "route": route}
        indices |= {"distance": _ranks(costs), "degree": _ranks(touching.sum(1))}
        for name, index in indices.items():
            self.register_buffer(name, torch.as_tensor(index, dtype=torch.long))
        self.edges = nn.Parameter(torch.as_tensor(touching[below], dtype=torch.float32))
        self.by_distance = _table(indices["distance"].max(), costs.max() + 1)
        self.by_token = _table(count + 2, 100)
        self.by_hop = _table(route.shape[2], count**2)
        self.by_degree = _table(indices["degree"].max() + 1, touching.sum(1).max() + 1)

    def forward(self) -> Tensor:
        adjacency = _look_up(self.edges, self.pairs, 1.0)
        scale = adjacency.abs().sum(1).rsqrt()
        neighbour = scale[:, None] * adjacency * scale
        spatial = _look_up(self.by_distance, self.distance)
        route = (_look_up(self.by_token, self.route).mean(-1) * self.by_hop).sum(-1)
        centrality = self.by_degree[self.degree].softmax(0)
        return centrality[:, None] * (neighbour + spatial + route).softmax(1)


def routes(positions: np.ndarray, channels: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The cost of the cheapest path between each pair of electrodes, and three tokens for each of its hops.

    A hop costs its squared length as seen from above, so paths go by way of near electrodes. Its tokens are
    1 if it changes row (as from FC3 to C3) or else 2, and 3 plus the index of each end. 0 is no hop.
    """
    centimetres = 100 * positions[:, :2]
    squared = np.square(centimetres[:, None] - centimetres).sum(-1)
    costs, previous = shortest_path(
        _COST_STEP * np.ceil(squared / _COST_STEP).clip(min=1), method="FW", return_predecessors=True
    )
    rows = [re.sub(r"(\d+h?|z)$", "", name.lower()) for name in channels]
    paths: dict[tuple[int, ...], list[tuple[int, int, int]]] = {}
    for start, end in np.ndindex(costs.shape):
        hops, here = paths.setdefault((start, end), []), end
        while here != start:
            last = previous[start, here]
            hops.insert(0, (1 + (rows[last] == rows[here]), 3 + min(last, here), 3 + max(last, here)))
            here = last
    tokens = np.zeros((*costs.shape, max(1, *map(len, paths.values())), 3), int)
    for pair, hops in paths.items():
        tokens[pair][: len(hops)] = np.reshape(hops, (-1, 3))
    return costs, tokens


def _ranks(values: np.ndarray) -> np.ndarray:
    return np.unique(values, return_inverse=True)[1].reshape(values.shape)


def _table(size: int, source_size: float) -> nn.Parameter:
    """The source's tables have entries that nothing reads. These have none, but start as widely spread."""
    bound = float(np.sqrt(6 / (source_size + 1)))
    return nn.Parameter(torch.empty(int(size)).uniform_(-bound, bound))


def _look_up(table: Tensor, index: Tensor, at_zero: float = 0.0) -> Tensor:
    return functional.pad(table, (1, 0), value=at_zero)[index]


def _norm(maps: int) -> nn.Module:
    """The graph leaves so little variance that the source's momentum, 0.01, is far too slow to track it."""
    return nn.BatchNorm1d(maps, eps=1e-3)

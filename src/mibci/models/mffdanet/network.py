"""MFF-DANet: Wang et al. 2024, doi:10.3389/fnins.2024.1493264."""

from collections.abc import Sequence
from typing import Any

import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from mibci.errors import UserError
from mibci.models.layers.graphs import GraphAttention, Prior, SelfLoopShare, prior_graph
from mibci.models.layers.norm import MapNorm
from mibci.models.layers.vectorised import ELU
from mibci.models.mffdanet.multi_scale_features import MultiScaleFeatures
from mibci.models.network import Network, TrainingInputs
from mibci.models.spec import InputSpec
from mibci.models.view import View

GRAPHS_SHOWN = 6


class MFFDANet(Network):
    """Multi-scale temporal features, then attention over an electrode graph that is updated in training.

    Shapes: B windows, C channels, T samples, F = `heads` x `head_width`.
    """

    prior: Tensor  # E, equation 6
    adjacency: Tensor  # P, equation 7
    history: Tensor  # (1 + updates, C, C): the prior, then the graph after each update

    def __init__(
        self,
        spec: InputSpec,
        *,
        kernels: Sequence[PositiveInt] = (3, 7, 15),
        maps: PositiveInt = 3,
        layers: PositiveInt = 3,
        heads: PositiveInt = 4,
        head_width: PositiveInt = 8,
        prior: Prior = "distance",
        update_every: PositiveInt | None = 10,
        gamma: NonNegativeFloat = 1.0,
        delta: PositiveFloat = 2.0,
        xi: PositiveFloat = 0.5,
        self_loop_share: SelfLoopShare = 0.9,
        hold_self_loops: bool = True,
        pool: PositiveInt = 1,
        skip: bool = False,
        norm: bool = True,
    ) -> None:
        super().__init__(spec)
        spec.refuse_bands("MFF-DANet")
        spec.require_samples(f"MFF-DANet with model.pool={pool}", pool)
        if not kernels or not all(kernel % 2 for kernel in kernels):
            raise UserError(
                f"model.kernels needs an odd length per scale, such as [3,7,15], not {list(kernels)}."
            )
        self.update_every, self.gamma, self.delta, self.xi = update_every, gamma, delta, xi
        self.pool, self.hold_self_loops = pool, hold_self_loops
        self.features = MultiScaleFeatures(kernels, maps)
        self.norm = MapNorm(1) if norm else nn.Identity()
        self.topology = GraphStack(spec.n_samples // pool, layers, heads, head_width, skip)
        self.classifier = nn.Linear(spec.n_channels * heads * head_width, spec.n_classes)
        start = prior_graph(spec, prior, "MFF-DANet", self_loop_share)
        self.register_buffer("prior", start)
        self.register_buffer("adjacency", start.clone())
        self.register_buffer("history", start[None].clone())

    def forward(self, x: Tensor) -> Tensor:
        return self.classifier(self.encode(x).flatten(1))  # (B, classes)

    def encode(self, x: Tensor) -> Tensor:
        features = self.features(x)  # (B, C, T), eq. 1-5
        if self.pool > 1:
            features = functional.max_pool1d(features, self.pool)  # (B, C, T / pool), not in the paper
        features = self.norm(features[:, None]).squeeze(1)  # not in the paper
        return self.topology(features, self.adjacency)  # (B, C, F), eq. 9, 10

    def end_epoch(self, epochs_done: int, training: TrainingInputs) -> None:
        """Update the graph, with the similarity averaged over all training windows."""
        if self.update_every is None or epochs_done % self.update_every:
            return
        total, count = torch.zeros_like(self.adjacency), 0
        for x, *_ in training():
            nodes = self.encode(x).float()
            distances = torch.cdist(nodes, nodes, compute_mode="donot_use_mm_for_euclid_dist")
            total += (self.xi / (distances**self.delta + self.xi)).sum(0)  # eq. 8
            count += len(x)
        factor = (total / count) ** self.gamma
        if self.hold_self_loops and len(factor) > 1:
            # K is 1 on the diagonal and far less off it, so the self-loops would crowd out every edge.
            edges = self.prior.clone().fill_diagonal_(0)
            kept = (edges * factor).sum(1) / edges.sum(1)
            factor.diagonal().copy_(kept.where(kept > 0, 1))
        self.adjacency.copy_(self.prior * factor)  # eq. 7
        self.history = torch.cat([self.history, self.adjacency[None]])

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any, **more: Any) -> None:
        if (history := state_dict.get(prefix + "history")) is not None:
            self.history = self.adjacency.new_empty(len(history), *self.adjacency.shape)
        super()._load_from_state_dict(state_dict, prefix, *args, **more)

    def stages(self) -> dict[str, nn.Module]:
        return {"MFF module": self.features, "DGACN module": self.topology}

    def views(self, *inputs: Tensor) -> list[View]:
        """The graph at evenly spaced updates from first to last, and what its self-loops take of it."""
        count = len(self.history)
        shown = torch.linspace(0, count - 1, min(count, GRAPHS_SHOWN)).round().long().tolist()
        graphs = self.history[shown].cpu()
        shares = graphs / graphs.sum(-1, keepdim=True)
        edges = (shares * (1 - torch.eye(self.spec.n_channels))).numpy()
        loops = shares.diagonal(dim1=1, dim2=2).mean(1).numpy()
        ticks = {"update": tuple(f"update {update}" if update else "prior" for update in shown)}
        axes, unit = ("update", "channel", "channel"), "share of an electrode's weight"
        return [
            View("graph", "Electrode graph across its updates", edges, axes, unit, ticks, on_head=True),
            View(
                "self_loops", "Self-loops, which the graph's picture leaves out", loops, axes[:1], unit, ticks
            ),
        ]


class GraphStack(nn.Module):
    """(batch, nodes, features) to (batch, nodes, heads x head_width)."""

    def __init__(self, features: int, layers: int, heads: int, head_width: int, skip: bool = False) -> None:
        super().__init__()
        width = heads * head_width
        sizes = [features] + [width] * (layers - 1)
        self.attentions = nn.ModuleList(GraphAttention(size, heads, head_width) for size in sizes)
        self.activation = ELU()
        self.outputs = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in sizes)
        for weight in self.outputs.parameters():
            nn.init.xavier_uniform_(weight)
        self.skip: nn.Module | None = None
        if skip:
            self.skip = nn.Identity() if features == width else nn.Linear(features, width, bias=False)

    def forward(self, features: Tensor, graph: Tensor) -> Tensor:
        nodes = features
        for attention, output in zip(self.attentions, self.outputs, strict=True):
            nodes = output(self.activation(attention(nodes, graph)))  # eq. 9, 10
        return nodes if self.skip is None else nodes + self.skip(features)

""" "EEG-GAT: graph attention networks for classification of electroencephalogram (EEG) signals".

After the layers of AIRightGpl/Brain_EEGAT, probably the version that MFF-DANet was compared with.
"""

from itertools import pairwise
from typing import Literal

import torch
from torch import Tensor, nn

from mibci.models.layers.graphs import GraphAttention, Prior, SelfLoopShare, prior_graph
from mibci.models.network import Network
from mibci.models.spec import InputSpec

HEADS, MAPS, STRIDE = 4, 3, 5


class EEGGAT(Network):
    """Temporal features of each electrode, then four graph-attention layers on a fixed graph."""

    adjacency: Tensor

    def __init__(
        self,
        spec: InputSpec,
        *,
        prior: Prior = "distance",
        self_loop_share: SelfLoopShare = 0.9,
        graph_norm: bool = False,
        readout: Literal["mean", "flatten"] = "flatten",
    ) -> None:
        super().__init__(spec)
        spec.refuse_bands("EEG-GAT")
        spec.require_samples("EEG-GAT", 2 * STRIDE)
        self.scales = nn.ModuleList(_scale(kernel) for kernel in (15, 7, 3))
        self.fusion = nn.Sequential(
            *(nn.Conv2d(3 * MAPS, 1, 1), nn.Conv2d(1, 1, (1, STRIDE), (1, STRIDE))),
            *(nn.BatchNorm2d(1), nn.PReLU(), nn.Flatten(1, 2)),
        )
        sizes = (spec.n_samples // STRIDE, 128, 64, 32, 16)
        self.layers = nn.ModuleList(GraphLayer(*pair, graph_norm) for pair in pairwise(sizes))
        self.readout = readout
        width = sizes[-1] * (1 if readout == "mean" else spec.n_channels)
        self.classifier = nn.Sequential(
            nn.Linear(width, 16), nn.ELU(), nn.Linear(16, 8), nn.ELU(), nn.Linear(8, spec.n_classes)
        )
        self.register_buffer("adjacency", prior_graph(spec, prior, "EEG-GAT", self_loop_share))

    def forward(self, x: Tensor) -> Tensor:
        nodes = self.fusion(torch.cat([scale(x[:, None]) for scale in self.scales], 1))
        for layer in self.layers:
            nodes = layer(nodes, self.adjacency)  # (batch, channels, features)
        return self.classifier(nodes.mean(1) if self.readout == "mean" else nodes.flatten(1))

    def stages(self) -> dict[str, nn.Module]:
        return {"Temporal features": self.fusion, "Graph attention": self.layers[-1]}


class GraphLayer(nn.Module):
    """Graph attention, normalisation over each trial's nodes (GraphNorm) if asked for, and PReLU."""

    def __init__(self, features: int, width: int, normalised: bool = True) -> None:
        super().__init__()
        self.attention = GraphAttention(features, HEADS, width // HEADS)
        self.normalised = normalised
        if normalised:
            self.mean_share = nn.Parameter(torch.ones(width))
            self.scale = nn.Parameter(torch.ones(width))
            self.shift = nn.Parameter(torch.zeros(width))
        self.activation = nn.PReLU()

    def forward(self, nodes: Tensor, graph: Tensor) -> Tensor:
        nodes = self.attention(nodes, graph)
        if not self.normalised:
            return self.activation(nodes)
        centred = nodes - self.mean_share * nodes.mean(1, keepdim=True)
        normalised = centred * torch.rsqrt(centred.square().mean(1, keepdim=True) + 1e-5)
        return self.activation(self.scale * normalised + self.shift)


def _scale(kernel: int) -> nn.Module:
    layers: list[nn.Module] = []
    for inputs in (1, MAPS, MAPS):
        layers += [nn.Conv2d(inputs, MAPS, (1, kernel), padding="same"), nn.BatchNorm2d(MAPS), nn.PReLU()]
    return nn.Sequential(*layers)

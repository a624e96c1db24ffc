""" "GCB-Net: Graph Convolutional Broad Network and its Application in Emotion Recognition".

After the layers of XJTU-EEG/LibEER, without the broad-learning head.
"""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from mibci.errors import UserError
from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.graphs import BandPowerSteps, Chebyshev, degree_normalised
from mibci.models.network import Network
from mibci.models.spec import InputSpec


class GCBNet(Network):
    """A graph convolution and two plain ones, all three feeding the classifier. It has no notion of time."""

    def __init__(self, spec: InputSpec, *, terms: PositiveInt = 4, dropout: DropoutRate = 0.5) -> None:
        super().__init__(spec)
        channels = spec.n_channels
        self.steps = BandPowerSteps(spec, "GCBNet")
        if terms < 2:
            raise UserError(
                "GCBNet with model.terms=1 would not use its graph. Set model.terms to 2 or more."
            )
        self.adjacency = nn.Parameter(nn.init.xavier_uniform_(torch.empty(channels, channels)))
        self.adjacency_offset = nn.Parameter(torch.zeros(1))
        self.chebyshev = Chebyshev(self.steps.features, 64, terms, bias=False)
        self.bias = nn.Parameter(torch.zeros(64))
        self.dropout = nn.Dropout(dropout)
        self.first = nn.Sequential(nn.Conv1d(64, 32, 7, padding="same"), nn.ReLU(), nn.MaxPool1d(2))
        self.second = nn.Sequential(nn.Conv1d(32, 16, 7, padding="same"), nn.ReLU())
        self.classifier = nn.Linear(64 * channels + (32 + 16) * (channels // 2), spec.n_classes)

    def forward(self, x: Tensor) -> Tensor:
        powers = self.steps(x).mean(1)  # (batch, channels, features)
        adjacency = (self.adjacency + self.adjacency_offset).relu()
        laplacian = torch.eye(len(adjacency), device=x.device) - degree_normalised(adjacency)
        nodes = self.dropout(self.chebyshev(powers, laplacian)) + self.bias
        nodes = nodes.relu().mT  # (batch, 64, channels)
        first = self.first(nodes)  # (batch, 32, channels / 2)
        broad = torch.cat([maps.flatten(1) for maps in (nodes, first, self.second(first))], 1)
        return self.classifier(self.dropout(broad))

    def stages(self) -> dict[str, nn.Module]:
        return {"Graph convolution": self.chebyshev, "Convolutions": self.second}

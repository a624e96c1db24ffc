""" "EmT: A novel transformer for generalized cross-subject EEG emotion recognition", after yi-ding-cs/EmT."""

from collections.abc import Sequence

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.graphs import BandPowerSteps, Chebyshev, degree_normalised
from mibci.models.layers.sequences import SelfAttention, encoder_block, feed_forward
from mibci.models.network import Network
from mibci.models.spec import InputSpec

WIDTH, HEADS = 32, 16


class EmT(Network):
    """Each step's band powers become one token, through learned graphs; a transformer reads the sequence."""

    def __init__(
        self,
        spec: InputSpec,
        *,
        depth: PositiveInt = 8,
        terms: PositiveInt = 4,
        alpha: DropoutRate = 0.25,
        dropout: DropoutRate = 0.25,
    ) -> None:
        super().__init__(spec)
        self.steps = BandPowerSteps(spec, "EmT")
        features = self.steps.features
        self.direct = nn.Linear(spec.n_channels * features, WIDTH, bias=False)
        self.shallow = GraphView(spec.n_channels, [features], terms)
        self.deep = GraphView(spec.n_channels, [features, WIDTH], terms)
        self.encoder = nn.Sequential(*(_block(alpha, dropout) for _ in range(depth)))
        self.classifier = nn.Linear(WIDTH, spec.n_classes)

    def forward(self, x: Tensor) -> Tensor:
        steps = self.steps(x)  # (batch, steps, channels, features)
        tokens = (self.direct(steps.flatten(2)) + self.shallow(steps) + self.deep(steps)) / 3
        return self.classifier(self.encoder(tokens).mean(1))

    def stages(self) -> dict[str, nn.Module]:
        return {"Shallow graph view": self.shallow, "Deep graph view": self.deep, "Transformer": self.encoder}


class GraphView(nn.Module):
    """(..., channels, features) to (..., 32): Chebyshev layers of the given input `sizes` on one graph."""

    def __init__(self, channels: int, sizes: Sequence[int], terms: int) -> None:
        super().__init__()
        self.adjacency = nn.Parameter(nn.init.xavier_uniform_(torch.empty(channels, channels)))
        self.layers = nn.ModuleList(Chebyshev(size, WIDTH, terms, bias=True) for size in sizes)
        for parameter in self.layers.parameters():
            nn.init.normal_(parameter, std=0.1)
        self.projection = nn.Linear(channels * WIDTH, WIDTH)

    def forward(self, x: Tensor) -> Tensor:
        operator = -degree_normalised((self.adjacency + self.adjacency.T).relu(), 1e-5)
        for layer in self.layers:
            x = layer(x, operator).relu()
        return self.projection(x.flatten(-2))


def _block(alpha: float, dropout: float) -> nn.Module:
    over_three_steps = nn.utils.parametrizations.weight_norm(nn.Conv2d(HEADS, HEADS, (3, 1), padding="same"))
    mix_heads = nn.Sequential(nn.Dropout(alpha * dropout), over_three_steps)
    attention = SelfAttention(WIDTH, HEADS, WIDTH, bias=False, mix_heads=mix_heads)
    return encoder_block(WIDTH, attention, feed_forward(WIDTH, WIDTH, dropout, nn.ReLU), dropout)

"""ADFCNN, after the layers of UM-Tao/ADFCNN-MI."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.sequences import attend
from mibci.models.layers.stems import FilterStem
from mibci.models.network import Network, limit_norm_
from mibci.models.spec import InputSpec

MAPS = 8


class ADFCNN(Network):
    """A long-kernel and a short-kernel branch, joined along time, then attention between their maps."""

    def __init__(self, spec: InputSpec, *, dropout: DropoutRate = 0.25) -> None:
        super().__init__(spec)
        spec.refuse_bands("ADFCNN")
        spec.require_samples("ADFCNN", 75)
        self.long = nn.Sequential(
            *(FilterStem(spec.n_channels, MAPS, [125], depthwise=True), nn.BatchNorm1d(MAPS), nn.ELU()),
            *(
                nn.Dropout(dropout),
                nn.Conv1d(MAPS, MAPS, 1),
                nn.BatchNorm1d(MAPS),
                nn.ELU(),
                nn.AvgPool1d(32),
            ),
        )
        self.short = nn.Sequential(FilterStem(spec.n_channels, MAPS, [30]), nn.BatchNorm1d(MAPS))
        self.dropout = nn.Dropout(dropout)
        self.attention = MapAttention()
        steps = spec.n_samples // 32 + (spec.n_samples - 75) // 25 + 1
        self.classifier = nn.Linear(MAPS * steps, spec.n_classes)

    def forward(self, x: Tensor) -> Tensor:
        amplitude = self.long(x)  # (batch, maps, steps)
        power = functional.avg_pool1d(self.short(x).float().square(), 75, 25).clamp_min(1e-6).log()
        tokens = self.dropout(torch.cat([amplitude, power], -1)).mT  # (batch, steps, maps)
        fused = self.dropout(tokens + self.dropout(self.attention(tokens)))
        return self.classifier(fused.flatten(1))

    def constrain(self) -> None:
        for layer in self.modules():
            if isinstance(layer, nn.Conv1d | nn.Conv2d):
                limit_norm_(layer.weight, 2.0)

    def stages(self) -> dict[str, nn.Module]:
        return {
            "Long-kernel branch": self.long,
            "Short-kernel branch": self.short,
            "Attention": self.attention,
        }


class MapAttention(nn.Module):
    """Attention between the maps of (batch, steps, maps), by the cosine of their time courses."""

    def __init__(self) -> None:
        super().__init__()
        self.projection = nn.Linear(MAPS, 3 * MAPS)

    def forward(self, tokens: Tensor) -> Tensor:
        queries, keys, values = self.projection(tokens).mT.chunk(3, 1)
        attended = attend(
            functional.normalize(queries, dim=-1), functional.normalize(keys, dim=-1), values, 1
        )
        return attended.reshape(tokens.shape)  # the authors reshape here, where one would transpose

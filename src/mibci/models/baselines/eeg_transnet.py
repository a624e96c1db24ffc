"""EEG-TransNet, after the layers of Ma-Xinzhi/EEG-TransNet."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.sequences import SelfAttention, encoder_block, feed_forward
from mibci.models.layers.stems import FilterStem
from mibci.models.network import Network
from mibci.models.spec import InputSpec

WIDTH, HEADS = 32, 8
WINDOW, STRIDE = 50, 15


class EEGTransNet(Network):
    """Window means and window log-variances pass through one transformer, and a convolution joins them."""

    def __init__(self, spec: InputSpec, *, depth: PositiveInt = 4, dropout: DropoutRate = 0.5) -> None:
        super().__init__(spec)
        spec.refuse_bands("EEG-TransNet")
        spec.require_samples("EEG-TransNet", WINDOW)
        n_tokens = (spec.n_samples - WINDOW) // STRIDE + 1
        stem = FilterStem(spec.n_channels, WIDTH, [15, 25, 51, 65])
        self.filters = nn.Sequential(stem, nn.BatchNorm1d(WIDTH), nn.ELU())
        self.dropout = nn.Dropout(dropout)
        self.encoder = nn.Sequential(*(_block(dropout) for _ in range(depth)))
        self.fusion = nn.Sequential(nn.Conv2d(n_tokens, n_tokens, (2, 1)), nn.BatchNorm2d(n_tokens), nn.ELU())
        self.classifier = nn.Linear(n_tokens * WIDTH, spec.n_classes)

    def forward(self, x: Tensor) -> Tensor:
        windows = self.filters(x).float().unfold(-1, WINDOW, STRIDE)  # (batch, width, tokens, window)
        sequences = windows.mean(-1), windows.var(-1).clamp(1e-6, 1e6).log()
        encoded = torch.stack([self.encoder(self.dropout(tokens).mT) for tokens in sequences], 2)
        return self.classifier(self.fusion(encoded).flatten(1))  # from (batch, tokens, 2, width)

    def stages(self) -> dict[str, nn.Module]:
        return {"Convolutions": self.filters, "Fusion": self.fusion}


def _block(dropout: float) -> nn.Module:
    attention = SelfAttention(WIDTH, HEADS, WIDTH // HEADS)
    return encoder_block(WIDTH, attention, feed_forward(WIDTH, 4 * WIDTH, dropout), dropout)

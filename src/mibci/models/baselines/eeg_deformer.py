""" "EEG-Deformer: A dense convolutional transformer for brain-computer interfaces".

After the layers of yi-ding-cs/EEG-Deformer.
"""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.layers.convolution import same_padding
from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.sequences import SelfAttention, feed_forward
from mibci.models.layers.stems import FilterStem
from mibci.models.network import Network, limit_norm_
from mibci.models.spec import InputSpec


class EEGDeformer(Network):
    """A transformer whose tokens are convolutional maps, and whose features are time steps."""

    def __init__(
        self,
        spec: InputSpec,
        *,
        maps: PositiveInt = 64,
        depth: PositiveInt = 4,
        kernel: PositiveInt | None = None,
        dropout: DropoutRate = 0.5,
    ) -> None:
        super().__init__(spec)
        spec.refuse_bands("EEG-Deformer")
        spec.require_samples(f"EEG-Deformer with model.depth={depth}", 2 ** (depth + 1))
        kernel = kernel or 2 * int(spec.sfreq / 20) + 1  # the odd number nearest a tenth of the rate
        stem = FilterStem(spec.n_channels, maps, [kernel], normalised=False)
        self.encoder = nn.Sequential(stem, nn.BatchNorm1d(maps), nn.ELU(), nn.MaxPool1d(2))
        self.positions = nn.Parameter(torch.randn(maps, spec.n_samples // 2))
        lengths = [spec.n_samples // 2 ** (level + 2) for level in range(depth)]
        self.blocks = nn.ModuleList(CoarseToFine(maps, length, kernel, dropout) for length in lengths)
        self.classifier = nn.Linear(maps * (lengths[-1] + depth), spec.n_classes)

    def forward(self, x: Tensor) -> Tensor:
        tokens = self.encoder(x) + self.positions  # (batch, maps, samples / 2)
        powers = []
        for block in self.blocks:
            tokens, power = block(tokens)
            powers.append(power)
        return self.classifier(torch.cat([tokens.flatten(1), *powers], 1))

    def constrain(self) -> None:
        for layer in self.encoder.modules():
            if isinstance(layer, nn.Conv2d):
                limit_norm_(layer.weight, 2.0)

    def stages(self) -> dict[str, nn.Module]:
        return {"Convolutional encoder": self.encoder}


class CoarseToFine(nn.Module):
    """Halves the time axis, to `length`. Also returns the (batch, maps) log power of its fine path."""

    def __init__(self, maps: int, length: int, kernel: int, dropout: float) -> None:
        super().__init__()
        self.attention = nn.Sequential(SelfAttention(length, 16, 16, bias=False), nn.Dropout(dropout))
        self.feed = nn.Sequential(
            nn.LayerNorm(length), feed_forward(length, 16, dropout), nn.Dropout(dropout)
        )
        self.fine = nn.Sequential(
            *(nn.Dropout(dropout), same_padding(kernel), nn.Conv1d(maps, maps, kernel)),
            *(nn.BatchNorm1d(maps), nn.ELU(), nn.MaxPool1d(2)),
        )

    def forward(self, tokens: Tensor) -> tuple[Tensor, Tensor]:
        coarse, fine = functional.max_pool1d(tokens, 2), self.fine(tokens)
        power = fine.float().square().mean(-1).clamp_min(1e-12).log()
        return self.feed(coarse + self.attention(coarse)) + fine, power

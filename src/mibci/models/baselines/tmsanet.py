"""TMSA-Net, after the layers of Whit3Zhao/TMSA-Net."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from mibci.errors import UserError
from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.norm import MapNorm
from mibci.models.layers.sequences import PreNorm, attend, feed_forward, join_heads
from mibci.models.layers.stems import FilterStem
from mibci.models.layers.vectorised import AveragePool
from mibci.models.network import Network
from mibci.models.spec import InputSpec

HEADS = 4


class TMSANet(Network):
    """A shallow convolutional network, then one transformer block with local and global keys."""

    def __init__(self, spec: InputSpec, *, width: PositiveInt = 19, dropout: DropoutRate = 0.5) -> None:
        super().__init__(spec)
        spec.refuse_bands("TMSA-Net")
        spec.require_samples("TMSA-Net", 65)  # two tokens, for the batch norm of a lone trial
        if width < HEADS:
            raise UserError(
                f"TMSA-Net has {HEADS} heads, so model.width must be at least {HEADS}, not {width}."
            )
        self.tokenizer = nn.Sequential(
            FilterStem(spec.n_channels, width, [31, 15], summed=True),
            *(nn.GELU(), MapNorm(width), AveragePool(50, 15), nn.Dropout(dropout)),
        )
        self.encoder = nn.Sequential(
            PreNorm(width, LocalGlobalAttention(width, dropout)),
            PreNorm(width, feed_forward(width, 2 * width, dropout), dropout),
        )
        self.classifier = nn.Linear(width * ((spec.n_samples - 50) // 15 + 1), spec.n_classes)

    def forward(self, x: Tensor) -> Tensor:
        tokens = self.tokenizer(x).mT  # (batch, tokens, width)
        return self.classifier(self.encoder(tokens).flatten(1))

    def stages(self) -> dict[str, nn.Module]:
        return {"Convolutions": self.tokenizer, "Transformer": self.encoder}


class LocalGlobalAttention(nn.Module):
    """Two attentions that share queries and values. One takes its keys from each token's neighbourhood."""

    def __init__(self, width: int, dropout: float) -> None:
        super().__init__()
        inner = HEADS * (width // HEADS)
        self.projection = nn.Linear(width, 3 * inner)
        self.neighbourhoods = nn.ModuleList(nn.Conv1d(width, width, k, padding="same") for k in (3, 5))
        self.norm = nn.BatchNorm1d(2 * width)
        self.local_keys = nn.Linear(2 * width, inner)
        self.dropout = nn.Dropout(dropout)
        self.output = nn.Linear(inner, width)

    def forward(self, tokens: Tensor) -> Tensor:
        queries, global_keys, values = self.projection(tokens).chunk(3, -1)
        local = self.norm(torch.cat([convolution(tokens.mT) for convolution in self.neighbourhoods], 1))
        local_keys = self.local_keys(self.dropout(local).mT)
        near, far = (attend(queries, keys, values, HEADS, self.dropout) for keys in (local_keys, global_keys))
        return self.output(join_heads(near + far))

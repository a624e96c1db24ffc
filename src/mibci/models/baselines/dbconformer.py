"""DBConformer: "Dual-Branch Convolutional Transformer for EEG Decoding", after wzwvv/DBConformer."""

from typing import Any, cast

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from mibci.models.fast_path import FastPath, suits_kernels
from mibci.models.kernels.pooling import window_means
from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.norm import MapNorm
from mibci.models.layers.sequences import (
    AttentionPooling,
    SelfAttention,
    encoder_block,
    feed_forward,
    tapered_classifier,
)
from mibci.models.layers.stems import half_second_pool, mix_and_filter
from mibci.models.layers.vectorised import ELU, AveragePool
from mibci.models.network import Network
from mibci.models.spec import InputSpec

WIDTH, HEADS = 40, 10


class DBConformer(Network):
    """One transformer over stretches of time and one over electrodes, joined before the classifier."""

    def __init__(
        self,
        spec: InputSpec,
        *,
        depth: PositiveInt = 2,
        pool: PositiveInt | None = None,
        dropout: DropoutRate = 0.5,
    ) -> None:
        super().__init__(spec)
        pool = pool or spec.n_features or half_second_pool(spec.sfreq)
        spec.refuse_bands("DBConformer")
        spec.require_samples(f"DBConformer with model.pool={pool}", pool)
        pointwise = nn.Conv1d(spec.n_channels, WIDTH, 1, bias=False)
        depthwise = nn.Conv1d(WIDTH, WIDTH, 63, padding="same", groups=WIDTH, bias=False)
        for convolution in (pointwise, depthwise):
            nn.init.trunc_normal_(convolution.weight, std=0.01)
        self.temporal_tokenizer = _Tokenizer(
            *(pointwise, MapNorm(WIDTH), depthwise, MapNorm(WIDTH)),
            *(nn.GELU(), AveragePool(pool), nn.Dropout(dropout)),
        )
        self.electrode_filters = nn.Sequential(nn.Conv2d(1, 16, (1, 25), (1, 5), (0, 12)), ELU())
        self.electrode_projection = nn.Linear(16, WIDTH)
        self.temporal_positions = nn.Parameter(torch.randn(spec.n_samples // pool, WIDTH))
        self.electrode_positions = nn.Parameter(torch.randn(spec.n_channels, WIDTH))
        self.temporal_encoder = nn.Sequential(*(_block(dropout) for _ in range(depth)))
        self.electrode_encoder = nn.Sequential(*(_block(dropout) for _ in range(depth)))
        self.pooling = AttentionPooling(WIDTH, WIDTH, nn.Tanh(), score_bias=True)
        self.classifier = tapered_classifier(2 * WIDTH, spec.n_classes)

    def forward(self, x: Tensor) -> Tensor:
        temporal = self.temporal_tokenizer(x).mT  # (batch, patches, width)
        electrodes = self.electrode_projection(self.electrode_filters(x[:, None]).mean(-1).mT)
        temporal = self.temporal_encoder(temporal + self.temporal_positions)
        electrodes = self.electrode_encoder(electrodes + self.electrode_positions)  # (batch, channels, width)
        return self.classifier(torch.cat([temporal.mean(1), self.pooling(electrodes)], -1))

    def stages(self) -> dict[str, nn.Module]:
        return {"Temporal encoder": self.temporal_encoder, "Electrode encoder": self.electrode_encoder}


class _Tokenizer(FastPath, nn.Sequential):
    def forward(self, x: Tensor) -> Tensor:
        if not self.fast:
            return super().forward(x)
        pointwise, norm, depthwise, second_norm, gelu, pool, dropout = cast(Any, self)
        x = mix_and_filter(x, pointwise, norm, depthwise)
        if suits_kernels(x):
            return window_means(x, pool.length, second_norm, "gelu", dropout)
        return dropout(pool(gelu(second_norm(x))))


def _block(dropout: float) -> nn.Module:
    attention = SelfAttention(WIDTH, HEADS, WIDTH // HEADS, weight_dropout=dropout, scale=WIDTH**-0.5)
    return encoder_block(WIDTH, attention, feed_forward(WIDTH, 4 * WIDTH, dropout), dropout)

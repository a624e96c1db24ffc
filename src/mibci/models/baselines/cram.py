"""CRAM, the convolutional recurrent attention model, after the layers of dalinzhang/CRAM."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from mibci.errors import UserError
from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.sequences import LSTM, AttentionPooling
from mibci.models.network import Network
from mibci.models.spec import InputSpec

MAPS, KERNEL = 40, 45
POOL, POOL_STRIDE = 75, 10


class CRAM(Network):
    """A shallow convolutional network encodes each window; LSTMs and attention read the windows in order."""

    def __init__(
        self,
        spec: InputSpec,
        *,
        window: PositiveInt = 400,
        stride: PositiveInt = 50,
        dropout: DropoutRate = 0.5,
    ) -> None:
        super().__init__(spec)
        least = KERNEL + POOL - 1
        spec.refuse_bands("CRAM")
        spec.require_samples("CRAM", least)
        if window < least:
            raise UserError(
                f"CRAM's filters and pooling span {least} samples. Set model.window to that or more."
            )
        self.span, self.stride = min(window, spec.n_samples) - KERNEL + 1, stride
        self.filters = nn.Conv1d(spec.n_channels, MAPS, KERNEL)
        self.norm = nn.BatchNorm1d(MAPS, affine=False)
        self.shift = nn.Parameter(torch.zeros(MAPS, 1))
        self.recurrent = nn.Sequential(
            *(nn.Dropout(dropout), LSTM(MAPS * ((self.span - POOL) // POOL_STRIDE + 1), 64)),
            *(nn.Dropout(dropout), LSTM(64, 64), nn.Dropout(dropout)),
        )
        self.pooling = AttentionPooling(64, 512, nn.Tanh())
        self.classifier = nn.Sequential(nn.Dropout(dropout), nn.Linear(64, spec.n_classes))

    def forward(self, x: Tensor) -> Tensor:
        # The filters have no padding, so filtering before cutting equals filtering each window.
        windows = self.filters(x).unfold(-1, self.span, self.stride).transpose(1, 2)
        maps = (self.norm(windows.flatten(0, 1)) + self.shift).relu()  # (batch x windows, maps, span)
        encoded = functional.max_pool1d(maps, POOL, POOL_STRIDE).flatten(1).unflatten(0, windows.shape[:2])
        return self.classifier(self.pooling(self.recurrent(encoded)))

    def stages(self) -> dict[str, nn.Module]:
        return {"LSTM": self.recurrent, "Attention": self.pooling}

"""An LSTM that is safe under mixed precision."""

from torch import Tensor, nn

from mibci.models.layers.precision import full_precision


class LSTM(nn.Module):
    """(batch, steps, features) to (batch, steps, width), without autocast: many CPUs lack a bfloat16 LSTM."""

    def __init__(self, features: int, width: int) -> None:
        super().__init__()
        self.cells = nn.LSTM(features, width, batch_first=True)

    def forward(self, x: Tensor) -> Tensor:
        with full_precision(x):
            return self.cells(x.to(next(self.parameters()).dtype))[0]

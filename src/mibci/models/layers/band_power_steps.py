"""The input of networks that read a sequence of band powers."""

from torch import Tensor, nn

from mibci.errors import UserError
from mibci.models.spec import InputSpec


class BandPowerSteps(nn.Module):
    """(batch, channels, steps x features) to (batch, steps, channels, features)."""

    def __init__(self, spec: InputSpec, who: str) -> None:
        super().__init__()
        spec.refuse_bands(who)
        if spec.n_features is None:
            raise UserError(f"{who} takes band power. Set preprocess.power_bands, such as [[4,8],[8,12]].")
        if spec.n_channels < 2:
            raise UserError(f"{who} learns a graph, which needs at least 2 channels. Use more channels.")
        self.features = spec.n_features

    def forward(self, x: Tensor) -> Tensor:
        return x.unflatten(-1, (-1, self.features)).transpose(1, 2)

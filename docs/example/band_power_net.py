"""A model from outside the package: log-variances of learned spatial filters."""

from torch import Tensor, nn

import mibci


class BandPowerNet(mibci.Network):
    def __init__(self, spec: mibci.InputSpec, *, filters: int = 8) -> None:
        super().__init__(spec)
        spec.refuse_bands("BandPowerNet")
        self.spatial = nn.Conv1d(spec.n_channels, filters, 1, bias=False)
        self.norm = nn.BatchNorm1d(filters)
        self.classifier = nn.Linear(filters, spec.n_classes)

    def forward(self, x: Tensor) -> Tensor:
        power = self.spatial(x).float().var(-1).log()  # (batch, filters)
        return self.classifier(self.norm(power))

"""MI-BMInet, after the layers of pulp-platform/MI-BMInet."""

from pydantic import PositiveInt
from torch import Tensor, nn

from mibci.models.layers.convolution import same_padding
from mibci.models.layers.dropout import DropoutRate
from mibci.models.network import Network
from mibci.models.spec import InputSpec


class MIBMInet(Network):
    """EEGNet with the spatial filters first."""

    def __init__(
        self,
        spec: InputSpec,
        *,
        spatial_filters: PositiveInt = 8,
        temporal_filters: PositiveInt = 2,
        dropout: DropoutRate = 0.5,
    ) -> None:
        super().__init__(spec)
        spec.refuse_bands("MI-BMInet")
        spec.require_samples("MI-BMInet", 64)
        maps = spatial_filters * temporal_filters
        self.spatial = nn.Sequential(
            nn.Conv1d(spec.n_channels, spatial_filters, 1, bias=False), _norm(spatial_filters)
        )
        self.temporal = nn.Sequential(
            *(same_padding(64), nn.Conv1d(spatial_filters, maps, 64, groups=spatial_filters, bias=False)),
            *(_norm(maps), nn.ReLU(), nn.AvgPool1d(8), nn.Dropout(dropout)),
        )
        self.separable = nn.Sequential(
            *(same_padding(16), nn.Conv1d(maps, maps, 16, groups=maps, bias=False)),
            *(nn.Conv1d(maps, maps, 1, bias=False), _norm(maps), nn.ReLU(), nn.AvgPool1d(8)),
        )
        self.step_dropout = nn.Dropout1d(dropout)
        self.classifier = nn.Linear(maps * (spec.n_samples // 64), spec.n_classes)
        for layer in self.modules():
            if isinstance(layer, nn.Conv1d | nn.Linear):
                nn.init.xavier_uniform_(layer.weight)

    def forward(self, x: Tensor) -> Tensor:
        steps = self.separable(self.temporal(self.spatial(x))).mT  # (batch, samples / 64, maps)
        return self.classifier(self.step_dropout(steps).flatten(1))

    def stages(self) -> dict[str, nn.Module]:
        return {"Temporal filters": self.temporal, "Separable convolution": self.separable}


def _norm(maps: int) -> nn.Module:
    return nn.BatchNorm1d(maps, eps=1e-3, momentum=0.01)

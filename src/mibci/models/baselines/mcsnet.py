"""MCSNet (doi:10.3389/fnins.2021.704603), after the layers released for EMG in mufengjun260/MCSHRI."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.layers.sequences import LSTM
from mibci.models.network import Network
from mibci.models.spec import InputSpec

WINDOWS, FILTERS, MAPS = 10, 12, 24


class MCSNet(Network):
    """An LSTM condenses each channel's ten windows into one; convolutions with map attention follow."""

    def __init__(self, spec: InputSpec) -> None:
        super().__init__(spec)
        spec.refuse_bands("MCSNet")
        spec.require_samples("MCSNet", 32)
        self.window = spec.n_samples // 4  # the released 300 of 1200
        self.stride = (spec.n_samples - self.window) // (WINDOWS - 1)
        self.recurrent = LSTM(self.window, self.window)
        self.spatial = nn.Sequential(
            *(nn.Conv2d(1, FILTERS, (1, 63), padding="same"), nn.BatchNorm2d(FILTERS), nn.ELU()),
            nn.Conv2d(FILTERS, MAPS, (spec.n_channels, 1), groups=FILTERS, bias=False),
            *(nn.BatchNorm2d(MAPS), nn.ELU(), nn.Flatten(2)),
        )
        self.separable = nn.Sequential(
            *(nn.Conv1d(MAPS, MAPS, 15, padding="same", groups=MAPS), nn.Conv1d(MAPS, MAPS, 1)),
            *(nn.BatchNorm1d(MAPS), nn.ELU()),
        )
        self.scorer = nn.Sequential(
            nn.Linear(MAPS, MAPS, bias=False), nn.ReLU(), nn.Linear(MAPS, MAPS, bias=False)
        )
        self.mix = nn.Parameter(torch.ones(2))
        self.classifier = nn.Linear(MAPS * len(range(0, self.window, 4 * 8)), spec.n_classes)

    def forward(self, x: Tensor) -> Tensor:
        windows = x.flatten(0, 1).unfold(-1, self.window, self.stride)[:, :WINDOWS]
        signals = self.recurrent(windows)[:, -1].unflatten(0, x.shape[:2])  # (batch, channels, window)
        maps = self.separable(self.spatial(signals[:, None])[..., ::4])  # (batch, maps, window / 4)
        attention = self.mix[0] * self.scorer(maps.mean(-1)) + self.mix[1] * self.scorer(maps.amax(-1))
        return self.classifier(functional.elu(maps * attention[..., None])[..., ::8].flatten(1))

    def stages(self) -> dict[str, nn.Module]:
        return {"Spatial filters": self.spatial, "Separable convolution": self.separable}

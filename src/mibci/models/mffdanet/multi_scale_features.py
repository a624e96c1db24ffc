"""MFF-DANet's multi-scale frequency-domain feature (MFF) module."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.fast_path import FastPath, suits_kernels
from mibci.models.kernels.residual_scales import mixed_scales

SLOPE = 0.25  # of the leaky ReLU


class ResidualScale(nn.Module):
    """(signals, 1, samples) to (signals, maps, samples): three convolutions of one odd length, eq. 1, 2."""

    def __init__(self, kernel: int, maps: int) -> None:
        super().__init__()
        self.first = nn.Conv1d(1, maps, kernel, padding="same")
        self.second = nn.Conv1d(maps, maps, kernel, padding="same")
        self.third = nn.Conv1d(maps, maps, kernel, padding="same")
        for convolution in (self.first, self.second, self.third):
            assert convolution.bias is not None
            nn.init.kaiming_normal_(convolution.weight, SLOPE)
            nn.init.zeros_(convolution.bias)

    def forward(self, signals: Tensor) -> Tensor:
        first = functional.leaky_relu_(self.first(signals), SLOPE)
        second = functional.leaky_relu_(self.second(first), SLOPE)
        return functional.leaky_relu_(self.third(second) + first, SLOPE)


class MultiScaleFeatures(FastPath):
    """(batch, channels, samples) to the same shape. Each electrode is treated alone, with shared weights."""

    def __init__(self, kernels: Sequence[int], maps: int) -> None:
        super().__init__()
        total = len(kernels) * maps
        self.scales = nn.ModuleList(ResidualScale(kernel, maps) for kernel in kernels)
        self.scorer = nn.Sequential(nn.Linear(total, total), nn.ELU(), nn.Linear(total, total))

    def forward(self, x: Tensor) -> Tensor:
        signals = x.flatten(0, 1)
        if self.fast and suits_kernels(x) and not x.requires_grad:
            return mixed_scales(signals, list(self.scales.parameters()), SLOPE, self._shares).view_as(x)
        maps = torch.cat([scale(signals[:, None]) for scale in self.scales], 1)  # eq. 1-3
        attention = self.scorer(maps.mean(-1)).softmax(-1)  # (signals, maps), eq. 4
        return (maps * attention[..., None]).mean(1).view_as(x)  # eq. 5

    def _shares(self, means: Tensor) -> Tensor:
        """Equations 4 and 5 for (maps, signals)."""
        return self.scorer(means.T).T.softmax(0) / len(means)

"""The multi-branch 3D CNN for motor imagery, after a third-party implementation."""

import math

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.network import Network
from mibci.models.spec import InputSpec

Triple = tuple[int, int, int]  # time, rows, columns
SPHERE_CENTRE = np.array([0.0, 0.015, 0.045])  # of an average head, in metres from between the ears


class MultiBranch3D(Network):
    """The electrodes form an image at each sample. Three branches see it with different reaches in time."""

    placement: Tensor  # (channels, cells): 1 where an electrode sits

    def __init__(self, spec: InputSpec) -> None:
        super().__init__(spec)
        spec.refuse_bands("The multi-branch 3D CNN")
        spec.require_samples("The multi-branch 3D CNN", 65)  # two steps, for the batch norm of a lone trial
        cells = grid_cells(spec.require_positions("The multi-branch 3D CNN"))
        rows, columns = (int(size) for size in cells.max(0) + 1)
        self.grid = rows, columns
        self.register_buffer("placement", torch.eye(rows * columns)[cells[:, 0] * columns + cells[:, 1]])
        self.shared, size = _convolution(1, 16, (5, 3, 3), (4, 2, 2), (spec.n_samples, rows, columns))
        self.branches = nn.ModuleList(
            _branch(size, kernel, stride, spec.n_classes) for kernel, stride in ((1, 1), (3, 2), (5, 4))
        )
        self.classifier = nn.Linear(spec.n_classes, spec.n_classes)
        # Start from the plain sum: so small a layer, drawn at random, can favour one class for many epochs.
        nn.init.eye_(self.classifier.weight)
        nn.init.zeros_(self.classifier.bias)

    def forward(self, x: Tensor) -> Tensor:
        frames = (x.mT @ self.placement).unflatten(-1, self.grid)  # (batch, samples, rows, columns)
        shared = self.shared(frames[:, None])
        return self.classifier(torch.stack([branch(shared) for branch in self.branches]).sum(0))

    def stages(self) -> dict[str, nn.Module]:
        return {"Shared layer": self.shared}


def grid_cells(positions: np.ndarray) -> np.ndarray:
    """(channels, 2): a row, from the front, and a column, from the left. No two electrodes share a cell."""
    count = len(positions)
    if count == 1:
        return np.zeros((1, 2), dtype=int)
    # Flatten the scalp about its top, keeping the angle from there.
    x, y, z = (positions - SPHERE_CENTRE).T
    azimuth = np.arctan2(y, x)
    flat = np.arctan2(np.hypot(x, y), z)[:, None] * np.stack([-np.sin(azimuth), np.cos(azimuth)], 1)
    gaps = np.linalg.norm(flat[:, None] - flat, axis=-1) + np.diag(np.full(count, np.inf))
    # A cell is as wide as the usual gap between neighbours, unless that would leave the grid nearly empty.
    flat /= max(np.median(gaps.min(1)), np.ptp(flat, axis=0).max() / (2 * np.sqrt(count)), 1e-6)
    flat -= flat[np.linalg.norm(flat - flat.mean(0), axis=1).argmin()]
    reach = int(max(np.abs(flat).max(), np.sqrt(count))) + 1
    candidates = np.argwhere(np.ones((2 * reach + 1,) * 2)) - reach
    _, chosen = linear_sum_assignment(np.square(flat[:, None] - candidates).sum(-1))
    return candidates[chosen] - candidates[chosen].min(0)


class DenseNorm(nn.BatchNorm1d):
    """Batch norm that falls back on its running statistics when a batch holds a single trial."""

    def forward(self, input: Tensor) -> Tensor:
        if self.training and len(input) == 1:
            return functional.batch_norm(input, self.running_mean, self.running_var, self.weight, self.bias)
        return super().forward(input)


def _convolution(
    inputs: int, maps: int, kernel: Triple, stride: Triple, size: Triple
) -> tuple[nn.Module, Triple]:
    """Convolution, batch norm and ELU, padded to give ceil(size / stride); and that size."""
    time, rows, columns = (math.ceil(n / step) for n, step in zip(size, stride, strict=True))
    padding: list[int] = []
    for before, after, length, step in zip(size, (time, rows, columns), kernel, stride, strict=True):
        total = max((after - 1) * step + length - before, 0)
        padding = [total // 2, total - total // 2, *padding]
    pad = nn.ZeroPad3d(tuple(padding))  # type: ignore[arg-type]
    layers = nn.Sequential(pad, nn.Conv3d(inputs, maps, kernel, stride), nn.BatchNorm3d(maps), nn.ELU())
    return layers, (time, rows, columns)


def _branch(size: Triple, kernel: int, stride: int, n_classes: int) -> nn.Module:
    first, size = _convolution(16, 32, (kernel, 2, 2), (stride, 2, 2), size)
    second, size = _convolution(32, 64, (kernel, 2, 2), (stride, 2, 2), size)
    return nn.Sequential(
        *(first, second, nn.Flatten()),
        *(nn.Linear(64 * math.prod(size), 32), DenseNorm(32), nn.ReLU()),
        *(nn.Linear(32, 32), DenseNorm(32), nn.ReLU()),
        *(nn.Linear(32, n_classes), nn.Softmax(-1)),
    )

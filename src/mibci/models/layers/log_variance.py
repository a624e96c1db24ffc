"""The logarithm of the variance in consecutive windows."""

import torch
from torch import Tensor

from mibci.models.fast_path import FastPath


class LogVariance(FastPath):
    """(..., samples) to (..., samples // window), in float32 at least. Left-over samples are dropped.

    The result is log(clamp(variance, floor, ceiling) + offset).
    """

    def __init__(
        self,
        window: int,
        *,
        unbiased: bool = False,
        floor: float = 0.0,
        ceiling: float | None = None,
        offset: float = 0.0,
    ) -> None:
        super().__init__()
        self.window, self.correction = window, int(unbiased)
        self.floor, self.ceiling, self.offset = floor, ceiling, offset

    def forward(self, x: Tensor) -> Tensor:
        x = x.to(torch.promote_types(x.dtype, torch.float32))
        count = x.shape[-1] // self.window
        if count * self.window < x.shape[-1]:
            x = x[..., : count * self.window]
        windows = x.unflatten(-1, (count, self.window))
        if self.fast:
            # On the CPU, `var` runs a scalar loop; these two reductions are vectorised.
            centred = windows - windows.mean(-1, keepdim=True).detach()
            variance = torch.linalg.vector_norm(centred, dim=-1).square() / (self.window - self.correction)
        else:
            variance = windows.var(-1, correction=self.correction)
        return torch.log(variance.clamp(self.floor, self.ceiling) + self.offset)

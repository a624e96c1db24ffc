"""Sliding windows. They are cut from trials that are already split, so none straddles a split."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mibci.settings import PreprocessSettings


@dataclass(frozen=True)
class Windows:
    length: int
    stride: int
    count: int  # per trial

    @classmethod
    def of(cls, settings: PreprocessSettings, n_samples: int) -> Self:
        length = settings.window or n_samples
        stride = settings.stride or length
        return cls(length, stride, (n_samples - length) // stride + 1)

    def cut(self, x: np.ndarray) -> np.ndarray:
        """(trials, ..., samples) to (trials x count, ..., length), a trial's windows together."""
        windows = sliding_window_view(x, self.length, axis=-1)[..., :: self.stride, :]
        return np.moveaxis(windows, -2, 1).reshape(-1, *x.shape[1:-1], self.length).copy()

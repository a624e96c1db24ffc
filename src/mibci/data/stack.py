"""Several subjects' memory-mapped arrays, indexed as one without being joined."""

from collections.abc import Sequence

import numpy as np


class Stack:
    def __init__(self, parts: Sequence[np.ndarray]) -> None:
        self.parts = [np.asarray(part) for part in parts]
        self.starts = np.cumsum([0, *(len(part) for part in parts)])
        self.shape = (int(self.starts[-1]), *parts[0].shape[1:])
        self.dtype = parts[0].dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        """A copy of these rows."""
        if len(self.parts) == 1:
            return self.parts[0][rows]
        owners = np.searchsorted(self.starts, rows, side="right") - 1
        gathered = np.empty((len(rows), *self.shape[1:]), self.dtype)
        # Row by row, each is copied once. Indexing a part with an array would copy it twice.
        for row, owner, place in zip(gathered, owners, rows - self.starts[owners], strict=True):
            row[...] = self.parts[owner][place]
        return gathered

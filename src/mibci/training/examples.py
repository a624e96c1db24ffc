"""Batches of examples as tensors. An example is a trial, or one window of it."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from mibci.preprocessing.fitted import Inputs
from mibci.preprocessing.windows import Windows

_EVALUATION_SAMPLES = 1_000_000  # per batch, so that activations stay near the size of training's


class Examples:
    """Holds the trials whole on the device if they fit `resident_bytes`, and streams them otherwise."""

    def __init__(self, inputs: Inputs, windows: Windows, device: torch.device, resident_bytes: float) -> None:
        self.inputs, self.windows, self.device = inputs, windows, device
        self.resident = None
        if inputs.n_bytes <= resident_bytes:
            self.resident = self._load_whole()

    def __len__(self) -> int:
        return len(self.inputs) * self.windows.count

    def of_trials(self, trials: np.ndarray) -> np.ndarray:
        """The examples cut from these trials."""
        return (trials[:, None] * self.windows.count + np.arange(self.windows.count)).ravel()

    def take(self, examples: np.ndarray) -> list[Tensor]:
        trials, window = np.divmod(examples, self.windows.count)
        whole = self.resident
        if whole is None:
            if self.windows.count == 1:
                x, *graphs = map(self._send, self.inputs.take(trials))
                return [x[..., : self.windows.length], *graphs]
            needed, trials = np.unique(trials, return_inverse=True)
            whole = [self._send(array) for array in self.inputs.take(needed)]
        index = torch.from_numpy(trials).to(self.device)
        if self.windows.count == 1:
            x = whole[0].index_select(0, index)[..., : self.windows.length]
        else:
            cut = whole[0].unfold(-1, self.windows.length, self.windows.stride).movedim(-2, 1)
            x = cut[index, torch.from_numpy(window).to(self.device)]
        return [x, *(graph.index_select(0, index) for graph in whole[1:])]

    def in_order(self, examples: np.ndarray | None = None) -> Iterator[list[Tensor]]:
        examples = np.arange(len(self)) if examples is None else examples
        per_example = int(np.prod(self.inputs.signals.shape[1:-1])) * self.windows.length
        size = int(np.clip(_EVALUATION_SAMPLES // per_example, 1, 64))
        for start in range(0, len(examples), size):
            yield self.take(examples[start : start + size])

    def _load_whole(self) -> list[Tensor]:
        whole: list[Tensor] = []
        filled = 0
        for arrays in self.inputs.chunks():
            parts = [torch.from_numpy(array) for array in arrays]
            whole = whole or [p.new_empty(len(self.inputs), *p.shape[1:], device=self.device) for p in parts]
            for tensor, part in zip(whole, parts, strict=True):
                tensor[filled : filled + len(part)] = part
            filled += len(parts[0])
        return whole

    def _send(self, array: np.ndarray) -> Tensor:
        tensor = torch.from_numpy(array)
        if self.device.type == "cuda":
            return tensor.pin_memory().to(self.device, non_blocking=True)
        return tensor.to(self.device)

"""Batches of examples as tensors, and a network's answers to them, in float32 and evaluation mode.

An example is a trial, or one window of it.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mibci.models.fast_path import without_kernels
from mibci.models.network import Network
from mibci.preprocessing.fitted import Inputs
from mibci.preprocessing.geometry import Windows
from mibci.training.runtime import full_float32

_EVALUATION_SAMPLES = 1_000_000  # per batch, so that activations stay near the size of training's


class Pick(NamedTuple):
    """A batch's examples."""

    on_host: np.ndarray
    on_device: Tensor


class Examples:
    """Holds the trials whole on the device if they fit `resident_bytes`, and streams them otherwise."""

    def __init__(self, inputs: Inputs, windows: Windows, device: torch.device, resident_bytes: float) -> None:
        self.inputs, self.windows, self.device = inputs, windows, device
        self.resident = None
        if inputs.n_bytes <= resident_bytes:
            with suppress(torch.OutOfMemoryError):  # another program was quicker
                self.resident = self._load_whole()

    def __len__(self) -> int:
        return len(self.inputs) * self.windows.count

    def of_trials(self, trials: np.ndarray) -> np.ndarray:
        """The examples cut from these trials."""
        return (trials[:, None] * self.windows.count + np.arange(self.windows.count)).ravel()

    def picks(self, examples: np.ndarray, starts: Sequence[int] = ()) -> Iterator[Pick]:
        """The examples, parted before each of `starts`. All go to the device in one copy."""
        on_device = self._send(examples).tensor_split(list(starts))
        return map(Pick, np.split(examples, list(starts)), on_device)

    def take(self, examples: np.ndarray | Pick) -> list[Tensor]:
        pick = examples if isinstance(examples, Pick) else next(self.picks(examples))
        count, whole = self.windows.count, self.resident
        if whole is not None:
            trials = pick.on_device if count == 1 else pick.on_device // count
        elif count == 1:
            x, *graphs = map(self._send, self.inputs.take(pick.on_host))
            return [x[..., : self.windows.length], *graphs]
        else:
            needed, places = np.unique(pick.on_host // count, return_inverse=True)
            whole, trials = [self._send(array) for array in self.inputs.take(needed)], self._send(places)
        if count == 1:
            x = whole[0].index_select(0, trials)[..., : self.windows.length]
        else:
            cut = whole[0].unfold(-1, self.windows.length, self.windows.stride).movedim(-2, 1)
            x = cut[trials, pick.on_device % count]
        return [x, *(graph.index_select(0, trials) for graph in whole[1:])]

    @property
    def evaluation_size(self) -> int:
        per_example = int(np.prod(self.inputs.shape[:-1])) * self.windows.length
        return int(np.clip(_EVALUATION_SAMPLES // per_example, 1, 64))

    def in_order(self, examples: np.ndarray | None = None) -> Iterator[list[Tensor]]:
        return map(self.take, self.picks_in_order(np.arange(len(self)) if examples is None else examples))

    def picks_in_order(self, examples: np.ndarray) -> Iterator[Pick]:
        size = self.evaluation_size
        if len(examples):
            yield from self.picks(examples, range(size, len(examples), size))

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


@contextmanager
def evaluating(network: Network) -> Iterator[None]:
    was_training = network.training
    if was_training:
        network.eval()
    try:
        with torch.no_grad(), full_float32():
            yield
    finally:
        if was_training:
            network.train()


def logits_of(network: Network, batches: Iterable[list[Tensor]]) -> Tensor:
    with evaluating(network):
        return torch.cat([network(*inputs).float() for inputs in batches])


def probabilities(network: Network, inputs: Inputs, windows: Windows) -> np.ndarray:
    """(trials, windows, classes)."""
    device = next(network.parameters()).device
    with (
        without_kernels() if len(inputs) == 1 else nullcontext()
    ):  # or a live trial might wait for a compiler
        logits = logits_of(network, Examples(inputs, windows, device, 0).in_order())
    return logits.softmax(-1).cpu().numpy().reshape(len(inputs), windows.count, -1)

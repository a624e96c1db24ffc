"""A network's answers, always in float32 and evaluation mode."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from mibci.models.network import Network
from mibci.preprocessing.fitted import Inputs
from mibci.preprocessing.geometry import Windows
from mibci.training.examples import Examples
from mibci.training.runtime import full_float32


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
    logits = logits_of(network, Examples(inputs, windows, device, 0).in_order())
    return logits.softmax(-1).cpu().numpy().reshape(len(inputs), windows.count, -1)

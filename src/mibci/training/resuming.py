"""What a training changes beside its weights and its optimiser, and a resumed one must find as it was."""

import random
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

_PLAIN = (bool, int, float, str, Tensor)


def loose_state(network: nn.Module) -> dict[str, Any]:
    """Torch's generator is not here, as each epoch seeds it."""
    name, words, *rest = np.random.get_state()
    return {
        "generators": (random.getstate(), (name, np.asarray(words).tolist(), *rest)),
        "trains": {name: weight.requires_grad for name, weight in network.named_parameters()},
        "attributes": {name: _attributes(module) for name, module in network.named_modules()},
    }


def restore_loose_state(network: nn.Module, state: dict[str, Any], device: torch.device) -> None:
    python, numpy = state["generators"]
    random.setstate(python)
    np.random.set_state(numpy)
    for name, weight in network.named_parameters():
        weight.requires_grad_(state["trains"][name])
    for name, module in network.named_modules():
        for key, (value, on_device) in state["attributes"].get(name, {}).items():
            value, now = value.to(device) if on_device else value, getattr(module, key, None)
            # An equal tensor stays, as it may be a view of a weight.
            if not (isinstance(now, Tensor) and isinstance(value, Tensor) and _equal(now, value)):
                setattr(module, key, value)


def _equal(first: Tensor, second: Tensor) -> bool:
    return first.device == second.device and torch.equal(first.to_dense(), second.to_dense())


def _attributes(module: nn.Module) -> dict[str, tuple[Any, bool]]:
    """Counters, annealed rates and buffers that `state_dict` leaves out, and whether each is on a GPU."""
    unsaved = {name: module._buffers.get(name) for name in module._non_persistent_buffers_set}
    return {
        key: (value.detach(), not value.is_cpu) if isinstance(value, Tensor) else (value, False)
        for key, value in (vars(module) | unsaved).items()
        if type(value) in _PLAIN
    }

"""The file from which an interrupted unit goes on, and what it must hold beside weights and optimiser.

It is removed once the unit is stored.
"""

import io
import random
import zlib
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mibci.atomic import written_aside

_PLAIN = (bool, int, float, str, Tensor)
# What unpickles NumPy's numbers and arrays of them, which users' parts may hold.
_NUMPY: list[Any] = [np.ndarray, np.dtype, np.empty(0).__reduce__()[0], np.float64().__reduce__()[0]]
_NUMPY += {type(np.dtype(code)) for code in "?" + np.typecodes["AllInteger"] + np.typecodes["AllFloat"]}


def save_checkpoint(path: Path, state: dict[str, Any]) -> None:
    buffer = io.BytesIO()
    torch.save(state, buffer)
    content = buffer.getvalue()
    # Aside under a name of its own: where locks do not reach, several units pretrain in one folder.
    with written_aside(path) as aside:
        aside.write_bytes(zlib.crc32(content).to_bytes(4) + content)


def load_checkpoint(path: Path | None, device: torch.device | None = None) -> dict[str, Any] | None:
    """None if it is absent or damaged: starting again gives the same result.

    Tensors that were not on the CPU go to `device`, if one is given.
    """

    def place(storage: Any, was_on: str) -> Any:
        return storage if device is None or was_on == "cpu" else storage.to(device=device)

    if path is None or not path.exists():
        return None
    try:
        content = path.read_bytes()
        if len(content) <= 4 or zlib.crc32(content[4:]).to_bytes(4) != content[:4]:
            return None
        with torch.serialization.safe_globals(_NUMPY):
            return torch.load(io.BytesIO(content[4:]), map_location=place, weights_only=True)
    except (OSError, RuntimeError, UnpicklingError):
        return None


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

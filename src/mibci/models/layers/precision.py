"""A way out of mixed precision, for FFTs and running statistics."""

from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor


def full_precision(like: Tensor) -> AbstractContextManager[object]:
    """Switch autocast off on the device of `like`. The meta device has none."""
    device = like.device.type
    return nullcontext() if device == "meta" else torch.autocast(device, enabled=False)

"""Dropout whose mask takes 64 values from each random word. PyTorch's CPU kernel draws a number for each."""

import threading
from collections.abc import Sequence
from functools import cache
from math import prod
from typing import Annotated

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from mibci.models.fast_path import FastPath, on_exact_cpu

DropoutRate = Annotated[float, Field(ge=0, lt=1)]

_DIGITS = 24  # binary digits of the rate: all that a float32 uniform number resolves
_FEW_VALUES = 4096  # below this, seeding a generator costs more than it saves
_local = threading.local()


def _seeded_generator() -> np.random.SFC64:
    """With a whole state drawn from PyTorch's generator. Making a new one takes ten times as long."""
    if not hasattr(_local, "generator"):
        _local.generator = np.random.SFC64(0)
    words = torch.empty(4, dtype=torch.int64, device="cpu").random_(-(2**63), None).numpy().view(np.uint64)
    _local.generator.state = {
        "bit_generator": "SFC64",
        "state": {"state": words},
        "has_uint32": 0,
        "uinteger": 0,
    }
    return _local.generator


@cache
def _steps_to(rate: float) -> list[np.ufunc]:
    kept = min(max(round((1 - rate) * 2**_DIGITS), 1), 2**_DIGITS - 1)
    digits = reversed(f"{kept:0{_DIGITS}b}".rstrip("0")[:-1])
    return [np.bitwise_or if digit == "1" else np.bitwise_and for digit in digits]


def draw_bits(count: int, rate: float) -> np.ndarray:
    """Bytes that hold at least `count` independent bits, each 0 with probability `rate`.

    An OR with fair bits takes a probability q to (1 + q) / 2, and an AND to q / 2. One step for each binary
    digit of 1 - rate, from the last to the first, therefore gives that probability.
    """
    generator, words = _seeded_generator(), -(-count // 64)
    bits = generator.random_raw(words)
    for step in _steps_to(rate):
        step(bits, generator.random_raw(words), out=bits)
    return bits.view(np.uint8)


@cache
def _byte_masks(rate: float, dtype: torch.dtype) -> np.ndarray:
    bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
    return (bits / (1 - rate)).astype(np.float32 if dtype == torch.float32 else np.float64)


def as_mask(bits: np.ndarray, shape: Sequence[int], rate: float, dtype: torch.dtype) -> Tensor:
    """The first bits, as 0 or 1 / (1 - rate)."""
    count = prod(shape)
    values = _byte_masks(rate, dtype).take(bits[: -(-count // 8)], axis=0, mode="clip")
    return torch.from_numpy(values.reshape(-1)[:count].reshape(shape))


class BitDropout(FastPath, nn.Dropout):
    stands_in = True

    def forward(self, x: Tensor) -> Tensor:
        if not self.applies_to(x) or x.numel() < _FEW_VALUES:
            return super().forward(x)
        return x * as_mask(draw_bits(x.numel(), self.p), x.shape, self.p, x.dtype)

    def applies_to(self, x: Tensor) -> bool:
        return self.fast and self.training and not self.inplace and 0 < self.p < 1 and on_exact_cpu(x)


def use_bit_dropout(network: nn.Module) -> None:
    """Change the class of each dropout layer, so that its hooks and every reference to it stay."""
    for module in network.modules():
        if type(module) is nn.Dropout:
            module.__class__ = BitDropout

"""Convolutions as matrix products, for the sizes at which the CPU's own kernel is slow."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.fast_path import FastPath, constant, on_plain_cpu, suits_kernels

_MOST_PRODUCTS = 256  # per output value; beyond this the FFT is quicker


def same_padding(kernel: int) -> nn.Module:
    """Zeros round the last axis. Unlike padding="same", it takes even kernels without a warning."""
    return nn.ZeroPad1d(((kernel - 1) // 2, kernel // 2))


class ShortConvolution(FastPath, nn.Conv1d):
    """([batch,] inputs, places) to ([batch,] 1, places), with an odd kernel, zero padding and no bias.

    It is so small that the library's set-up would cost more than its arithmetic.
    """

    def __init__(self, inputs: int, length: int) -> None:
        super().__init__(inputs, 1, length, padding=length // 2, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        if not (self.fast and on_plain_cpu(x)):
            return super().forward(x)
        bands = self.weight[0] @ _diagonals(self.weight, self.weight.shape[-1], x.shape[-1])
        return (x.flatten(-2) @ bands.view(-1, x.shape[-1])).unsqueeze(-2)


@constant
def _diagonals(like: Tensor, length: int, places: int) -> Tensor:
    """(length, places x places): the matrix of each tap."""
    identity = torch.eye(places, dtype=like.dtype, device=like.device)
    return (
        functional.pad(identity, (length // 2, length // 2)).unfold(1, places, 1).transpose(0, 1).flatten(1)
    )


def suits_direct(x: Tensor, weight: Tensor) -> bool:
    """Whether the kernels' convolution with (outputs, inputs, taps) beats the FFT."""
    return suits_kernels(x) and weight.shape[1] == x.shape[1] and weight[0].numel() <= _MOST_PRODUCTS

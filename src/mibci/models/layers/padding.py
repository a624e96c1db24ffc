"""Padding that keeps the length of a convolution's input."""

from torch import nn


def same_padding(kernel: int) -> nn.Module:
    """Zeros round the last axis. Unlike padding="same", it takes even kernels without a warning."""
    return nn.ZeroPad1d(((kernel - 1) // 2, kernel // 2))

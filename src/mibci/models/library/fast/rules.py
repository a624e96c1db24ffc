"""Runs of layers that have a faster equal.

A rule is a pair of functions: one says how many of the layers ahead it covers (0 if it does not apply),
and one computes them. A 2-D convolution's input is (batch, maps, rows, samples) or its transpose.
"""

from collections.abc import Callable, Sequence
from math import gcd
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from mibci.models.layers.spectral import convolve
from mibci.models.layers.vectorised import block_means, pool_blocks, vectorised_elu
from mibci.models.layers.window_product import suits_window_product, window_product
from mibci.models.library.fast.geometry import is_plain_convolution, time_axis, time_first, time_padding
from mibci.models.library.fast.pooled_elu import pooled_elu
from mibci.models.library.fast.stem import activated_stem, spatial_first

Layers = Sequence[Any]

_LONG_DEPTHWISE, _LONG_DENSE = 12, 16  # taps from which the FFT is faster on a CPU


class Rule(NamedTuple):
    covers: Callable[[Layers, int], int]  # also gets the axis of time: 0 for (length, 1) kernels, else 1
    compute: Callable[[Layers, Tensor], Tensor]  # on (batch, maps, rows, samples)


def _is_temporal(layer: Any, axis: int) -> bool:
    return is_plain_convolution(layer) and (len(layer.kernel_size) == 1 or layer.kernel_size[1 - axis] == 1)


def _is_spatial(layer: Any, axis: int) -> bool:
    """In these networks, a kernel across electrodes that has no stride spans them all."""
    return is_plain_convolution(layer) and len(layer.kernel_size) == 2 and layer.kernel_size[axis] == 1


def _covers_stem(layers: Layers, axis: int) -> int:
    count = 4 if len(layers) > 3 and isinstance(layers[2], nn.ELU) else 3
    if len(layers) < count:
        return 0
    temporal, norm, spatial = layers[0], layers[1], layers[count - 1]
    return count * (
        _is_temporal(temporal, axis)
        and isinstance(norm, nn.BatchNorm2d)
        and _is_spatial(spatial, axis)
        and (temporal.in_channels, temporal.out_channels) == (1, spatial.groups)
        and temporal.bias is None
        and spatial.bias is None
    )


def _stem(layers: Layers, x: Tensor) -> Tensor:
    branch = (layers[0].weight.flatten(1), time_padding(layers[0]), layers[1])
    spatial = layers[-1].weight.flatten(1)
    if len(layers) == 3:
        return spatial_first(x.squeeze(1), [branch], spatial)[:, :, None]
    return activated_stem(x.squeeze(1), branch, layers[2].alpha, spatial)[:, :, None]


def _covers_pair(layers: Layers, axis: int) -> int:
    if hasattr(layers[0], "conv_spat"):  # braindecode's CombinedConv
        return 1
    return 2 * (
        len(layers) > 1
        and _is_temporal(layers[0], axis)
        and _is_spatial(layers[1], axis)
        and layers[0].in_channels == layers[1].groups == 1
    )


def _pair(layers: Layers, x: Tensor) -> Tensor:
    """A temporal and a full spatial convolution are one convolution, with the electrodes as its maps."""
    temporal, spatial = layers if len(layers) == 2 else (layers[0].conv_time, layers[0].conv_spat)
    mixing = spatial.weight.flatten(2)
    weight = mixing.mT @ temporal.weight.flatten(1)
    bias = mixing.sum(2) @ temporal.bias + (0 if spatial.bias is None else spatial.bias)
    if suits_window_product(x[:, 0], weight):
        return window_product(x[:, 0], weight, bias, time_padding(temporal))[:, :, None]
    return convolve(x.transpose(1, 2), weight, bias, time_padding(temporal))


def _covers_long(layers: Layers, axis: int) -> int:
    layer = layers[0]
    if not _is_temporal(layer, axis):
        return 0
    if layer.in_channels == 1 or layer.groups == layer.in_channels == layer.out_channels:
        return max(layer.kernel_size) >= _LONG_DEPTHWISE
    return layer.groups == 1 and max(layer.kernel_size) >= _LONG_DENSE


def _long(layers: Layers, x: Tensor) -> Tensor:
    weight, bias, padding = layers[0].weight, layers[0].bias, time_padding(layers[0])
    if (
        weight.flatten(2).shape[1:] == (x.shape[1], x.shape[3]) and x.shape[2] == 1 and not any(padding)
    ):  # a classifier, in effect
        return nn.functional.linear(x.flatten(1), weight.flatten(1), bias)[:, :, None, None]
    return convolve(x, weight.flatten(2), bias, padding)


def _product(layers: Layers, x: Tensor) -> Tensor:
    """A pointwise or all-electrode convolution is a matrix product per group."""
    layer, (batch, _, rows, samples) = layers[0], x.shape
    weight = layer.weight.flatten(1).unflatten(0, (layer.groups, -1))
    y = weight.expand(batch, -1, -1, -1) @ x.reshape(batch, layer.groups, weight.shape[2], -1)
    y = y.view(batch, layer.out_channels, rows - max(layer.kernel_size) + 1, samples)
    return y if layer.bias is None else y + layer.bias[:, None, None]


def _covers_pooling(layers: Layers, axis: int) -> int:
    return isinstance(layers[0], nn.AvgPool2d) and time_axis(layers[0]) == axis


def _in_blocks(pool: Any) -> tuple[int, int, int]:
    """The samples in a block, and the pool's length and stride in blocks."""
    length, stride = max(pool.kernel_size), max(pool.stride)
    block = gcd(length, stride)
    return block, length // block, stride // block


def _pooling(layers: Layers, x: Tensor) -> Tensor:
    block, length, stride = _in_blocks(layers[0])
    return pool_blocks(block_means(x, block), length, stride)


def _covers_pooled_elu(layers: Layers, axis: int) -> int:
    kinds = [type(layer) for layer in layers[:3]]
    return 3 * (
        kinds == [nn.BatchNorm2d, nn.ELU, nn.AvgPool2d]
        and layers[1].alpha == 1
        and time_axis(layers[2]) == axis
    )


def _pooled_elu(layers: Layers, x: Tensor) -> Tensor:
    norm, _, pool = layers
    if norm.training and x.is_cpu and x.shape[2] == 1 and not torch.is_autocast_enabled("cpu"):
        block, length, stride = _in_blocks(pool)
        return pool_blocks(pooled_elu(x.squeeze(2), norm, block).unsqueeze(2), length, stride)
    return _pooling([pool], vectorised_elu(norm(x)))


RULES = (
    Rule(_covers_pooled_elu, _pooled_elu),
    Rule(_covers_stem, _stem),
    Rule(_covers_pair, _pair),
    Rule(_covers_long, _long),
    Rule(lambda layers, axis: _is_spatial(layers[0], axis), _product),
    Rule(_covers_pooling, _pooling),
)

Plan = list[tuple[int | None, int, int]]  # a rule's index, or None for the layer itself; start; stop


def plan(layers: Layers, axis: int) -> Plan:
    steps: Plan = []
    start = 0
    while start < len(layers):
        found = (
            (index, count) for index, rule in enumerate(RULES) if (count := rule.covers(layers[start:], axis))
        )
        index, count = next(found, (None, 1))
        steps.append((index, start, start + count))
        start += count
    return steps


def follow(steps: Plan, layers: Layers, axis: int, x: Tensor) -> Tensor:
    for index, start, stop in steps:
        if index is None:
            x = layers[start](x)
        elif x.dim() == 3:
            x = RULES[index].compute(layers[start:stop], x[:, :, None]).squeeze(2)
        else:
            x = time_first(RULES[index].compute(layers[start:stop], time_first(x, axis)), axis)
    return x

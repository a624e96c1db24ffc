"""Faster stand-ins for blocks of braindecode's models. They hold the same layers under the same names."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor, nn

from mibci.models.fast_path import FastPath, is_watched, may_time, on_exact_cpu, quickest, suits_kernels
from mibci.models.kernels.filters import convolution, depthwise, is_maps_last
from mibci.models.kernels.pooling import window_means
from mibci.models.layers.convolution import suits_direct
from mibci.models.layers.spectral import Padding, convolve
from mibci.models.layers.stems import activated_stem, spatial_first
from mibci.models.layers.vectorised import average_pool, vectorised_elu

Layers = Sequence[Any]
Compute = Callable[[Layers, Tensor], Tensor]  # of (batch, maps, rows, samples)

_LONG_DEPTHWISE, _LONG_DENSE = 12, 16  # taps from which the FFT is faster on a CPU


class Shortcut(FastPath):
    """Takes over a block's children, so that `state_dict` keeps its keys. The plain form is the block's own.

    The shortcuts were tuned on a CPU. On CUDA, unless PyTorch is held to deterministic algorithms, the first
    training step times both forms and keeps the quicker one's name in `choice`.
    """

    block: Any
    choice: str | None = None

    def __init__(self, block: nn.Module) -> None:
        super().__init__()
        self._modules, self._parameters = block._modules, block._parameters
        self.__dict__["block"] = block  # unregistered, or its children would be listed twice
        for name, layer in block.named_children():
            self.note_layer(name, layer)

    def train(self, mode: bool = True) -> Self:
        self.block.training = mode
        return super().train(mode)

    def shortcut(self, x: Tensor) -> Tensor:
        raise NotImplementedError

    def forward(self, x: Tensor) -> Tensor:
        if self.fast and self.training and self.choice is None and may_time(x) and torch.is_grad_enabled():
            self.choice = self.quicker_form(x)
        return self.shortcut(x) if self.fast and self.choice != "plain" else self.block.forward(x)

    def quicker_form(self, x: Tensor) -> str:
        """Time both passes of both forms, on a copy, so that statistics and random numbers are untouched."""
        twin = copy.deepcopy(self)
        with torch.random.fork_rng([x.device] if x.is_cuda else []):
            return quickest({"shortcut": twin.shortcut, "plain": twin.block.forward}, x.detach())


class CpuShortcut(Shortcut):
    """Replaces kernels that are slow on the CPU only, so nothing is timed."""

    def forward(self, x: Tensor) -> Tensor:
        return self.shortcut(x) if self.fast and on_exact_cpu(x) else self.block.forward(x)


class Fused(Shortcut):
    """Its shortcut is one of the kernels."""

    def forward(self, x: Tensor) -> Tensor:
        return self.shortcut(x) if self.fast and suits_kernels(x) else self.block.forward(x)


class Chain(Shortcut):
    """A block that applies its children in turn (or in `order`), with rules covering what they can.

    Time's `axis` is 0 where kernels are (length, 1), and 1 where they are (1, length).
    """

    def __init__(self, block: nn.Module, *, axis: int = 1, order: Sequence[str] | None = None) -> None:
        super().__init__(block)
        self.axis, self.order = axis, list(order or block._modules)
        self.steps: list[tuple[Rule | None, int, int]] = []  # None runs the layer itself; start; stop
        layers, start = self.layers(), 0
        while start < len(layers):
            offers = ((rule, rule.covers(layers[start:], axis)) for rule in _RULES)
            rule, count = next((offer for offer in offers if offer[1]), (None, 1))
            self.steps.append((rule, start, start + count))
            start += count

    def layers(self) -> list[nn.Module]:
        return [self._modules.get(name) or self.get_submodule(name) for name in self.order]

    def shortcut(self, x: Tensor) -> Tensor:
        layers = self.layers()
        for rule, start, stop in self.steps:
            run = layers[start:stop]
            if rule is None or not rule.suits(run, x):
                for layer in run:
                    x = layer(_time_last(x))
            elif x.dim() == 3:
                x = rule.compute(run, x[:, :, None]).squeeze(2)
            elif self.axis == 0:
                x = rule.compute(run, x.mT).mT
            else:
                x = rule.compute(run, x)
        return _time_last(x)


def _time_last(x: Tensor) -> Tensor:
    """A kernel's result, as the block's own layers expect it."""
    return x.contiguous() if x.dim() > 2 and is_maps_last(x) and suits_kernels(x) else x


def _follows_kernel(x: Tensor) -> bool:
    return x.shape[2] == 1 and is_maps_last(x) and suits_kernels(x)


def _time_axis(layer: nn.Conv2d | nn.AvgPool2d | nn.MaxPool2d) -> int:
    """Of a layer that acts along time alone: 0 for a (length, 1) kernel, 1 for (1, length)."""
    return int(layer.kernel_size[0] == 1)  # type: ignore[index]


def time_padding(convolution: nn.Conv1d | nn.Conv2d) -> Padding:
    """The zeros before and after the signal."""
    if isinstance(convolution.padding, str):
        total = max(convolution.kernel_size) - 1 if convolution.padding == "same" else 0
        return total // 2, total - total // 2
    return max(convolution.padding), max(convolution.padding)


def _is_plain_convolution(layer: nn.Module) -> bool:
    """No stride, no dilation, and no `forward` of its own."""
    return (
        isinstance(layer, nn.Conv1d | nn.Conv2d)
        and type(layer).forward in (nn.Conv1d.forward, nn.Conv2d.forward)
        and {*layer.stride, *layer.dilation} == {1}
    )


class Rule(NamedTuple):
    """A run of layers that has a faster equal. `covers` counts the layers ahead in it: 0 if there is none."""

    covers: Callable[[Layers, int], int]  # also gets the axis of time: 0 for (length, 1) kernels, else 1
    compute: Compute
    suits: Callable[[Layers, Tensor], bool] = lambda layers, x: (
        x.is_cpu
    )  # a GPU gains only from less arithmetic


def _is_temporal(layer: Any, axis: int) -> bool:
    return _is_plain_convolution(layer) and (len(layer.kernel_size) == 1 or layer.kernel_size[1 - axis] == 1)


def _is_spatial(layer: Any, axis: int) -> bool:
    """In these networks, a kernel across electrodes that has no stride spans them all."""
    return _is_plain_convolution(layer) and len(layer.kernel_size) == 2 and layer.kernel_size[axis] == 1


def _covers_stem(layers: Layers, axis: int) -> int:
    count = 4 if len(layers) > 3 and isinstance(layers[2], nn.ELU) and layers[2].alpha == 1 else 3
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
    return activated_stem(x.squeeze(1), branch, spatial)[:, :, None]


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
    if suits_direct(x[:, 0], weight):
        return convolution(x[:, 0], weight, bias, time_padding(temporal))[:, :, None]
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
    spans_input = weight.flatten(2).shape[1:] == (x.shape[1], x.shape[3]) and x.shape[2] == 1
    if spans_input and not any(padding):  # a classifier, in effect
        return nn.functional.linear(x.flatten(1), weight.flatten(1), bias)[:, :, None, None]
    if _follows_kernel(x) and weight.shape[:2] == (x.shape[1], 1):
        return depthwise(x.squeeze(2), weight.flatten(1), padding, bias=bias).unsqueeze(2)
    return convolve(_time_last(x), weight.flatten(2), bias, padding)


def _product(layers: Layers, x: Tensor) -> Tensor:
    """A pointwise or all-electrode convolution is a matrix product per group."""
    layer, (batch, _, rows, samples) = layers[0], x.shape
    if _follows_kernel(x):
        return convolution(x.squeeze(2), layer.weight.flatten(2), layer.bias).unsqueeze(2)
    weight = layer.weight.flatten(1).unflatten(0, (layer.groups, -1))
    y = weight.expand(batch, -1, -1, -1) @ x.reshape(batch, layer.groups, weight.shape[2], -1)
    y = y.view(batch, layer.out_channels, rows - max(layer.kernel_size) + 1, samples)
    return y if layer.bias is None else y + layer.bias[:, None, None]


def _covers_pooling(layers: Layers, axis: int) -> int:
    return isinstance(layers[0], nn.AvgPool2d) and _time_axis(layers[0]) == axis


def _pooling(layers: Layers, x: Tensor) -> Tensor:
    return average_pool(_time_last(x), max(layers[0].kernel_size), max(layers[0].stride))


def _covers_pooled_elu(layers: Layers, axis: int) -> int:
    kinds = [type(layer) for layer in layers[:4]]
    return (3 + (nn.Dropout in kinds[3:])) * (
        kinds[:3] == [nn.BatchNorm2d, nn.ELU, nn.AvgPool2d]
        and layers[1].alpha == 1
        and _time_axis(layers[2]) == axis
    )


def _pooled_elu(layers: Layers, x: Tensor) -> Tensor:
    norm, pool, dropout = layers[0], layers[2], layers[3] if len(layers) == 4 else None
    length, stride = max(pool.kernel_size), max(pool.stride)
    if not (suits_kernels(x) and x.shape[2] == 1):
        x = _pooling([pool], vectorised_elu(norm(x)))
    elif length == stride and not (dropout and is_watched(dropout)):
        return window_means(x.squeeze(2), length, norm, "elu", dropout).unsqueeze(2)
    else:
        x = average_pool(
            x, length, stride, lambda x, block: window_means(x.squeeze(2), block, norm, "elu").unsqueeze(2)
        )
    return x if dropout is None else dropout(x.contiguous())


def _covers_max_pooled_elu(layers: Layers, axis: int) -> int:
    kinds = [type(layer) for layer in layers[:3]]
    return 3 * (
        kinds == [nn.BatchNorm2d, nn.ELU, nn.MaxPool2d]
        and layers[1].alpha == 1
        and _time_axis(layers[2]) == axis
    )


def _max_pooled_elu(layers: Layers, x: Tensor) -> Tensor:
    """An ELU keeps the order of its inputs, so it can follow the pooling. Both are quick with maps last."""
    norm, _, pool = layers
    x = norm(x.contiguous(memory_format=torch.channels_last))
    x = nn.functional.max_pool2d(x, (1, max(pool.kernel_size)), (1, max(pool.stride)))
    return vectorised_elu(x.contiguous())


def _covers_short(layers: Layers, axis: int) -> int:
    return _is_temporal(layers[0], axis) and layers[0].groups == 1 and layers[0].in_channels > 1


def _short(layers: Layers, x: Tensor) -> Tensor:
    layer, rows = layers[0], x.transpose(1, 2)
    y = convolution(rows.flatten(0, 1), layer.weight.flatten(2), layer.bias, time_padding(layer))
    return y.unflatten(0, rows.shape[:2]).transpose(1, 2)


_RULES = (
    Rule(_covers_pooled_elu, _pooled_elu),
    Rule(_covers_max_pooled_elu, _max_pooled_elu),
    Rule(_covers_stem, _stem, lambda layers, x: len(layers) == 3 or suits_kernels(x)),
    Rule(_covers_pair, _pair, lambda layers, x: True),
    Rule(_covers_long, _long, lambda layers, x: x.is_cpu or layers[0].groups == 1),
    Rule(lambda layers, axis: _is_spatial(layers[0], axis), _product),
    Rule(_covers_short, _short, lambda layers, x: suits_kernels(x)),
    Rule(_covers_pooling, _pooling),
)

"""Stand-ins for blocks of braindecode's models. They hold the same layers under the same names."""

import copy
import time
from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from mibci.models.fast_path import FastPath
from mibci.models.layers.bit_dropout import suits_bits
from mibci.models.layers.dropped_attention import dropped_attention
from mibci.models.layers.narrow_attention import narrow_attention
from mibci.models.layers.spectral import convolve
from mibci.models.layers.vectorised import on_exact_cpu
from mibci.models.library.fast.geometry import time_padding
from mibci.models.library.fast.rules import follow, plan
from mibci.models.library.fast.stem import spatial_first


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

    def train(self, mode: bool = True) -> Self:
        self.block.training = mode
        return super().train(mode)

    def shortcut(self, x: Tensor) -> Tensor:
        raise NotImplementedError

    def forward(self, x: Tensor) -> Tensor:
        may_time = x.is_cuda and not (
            torch.are_deterministic_algorithms_enabled() or torch.compiler.is_compiling()
        )
        if self.fast and self.training and self.choice is None and may_time and torch.is_grad_enabled():
            self.choice = self.quicker_form(x)
        return self.shortcut(x) if self.fast and self.choice != "plain" else self.block.forward(x)

    def quicker_form(self, x: Tensor) -> str:
        """Time both passes of both forms, on a copy, so that statistics and random numbers are untouched."""
        twin, devices = copy.deepcopy(self), [x.device] if x.is_cuda else []
        forms = {"shortcut": twin.shortcut, "plain": twin.block.forward}
        times = []
        with torch.random.fork_rng(devices):
            for name in 3 * list(forms):
                start = time.perf_counter()
                forms[name](x.detach()).sum().backward()
                for device in devices:
                    torch.cuda.synchronize(device)
                times.append((time.perf_counter() - start, name))
        return min(times)[1]


class Chain(Shortcut):
    """A block that applies its children in turn (or in `order`), with `rules` covering what they can.

    Time's `axis` is 0 where kernels are (length, 1), and 1 where they are (1, length).
    """

    def __init__(self, block: nn.Module, *, axis: int = 1, order: Sequence[str] | None = None) -> None:
        super().__init__(block)
        self.axis, self.order = axis, list(order or block._modules)
        self.steps = plan(self.layers(), axis)

    def layers(self) -> list[nn.Module]:
        return [self.get_submodule(name) for name in self.order]

    def shortcut(self, x: Tensor) -> Tensor:
        return follow(self.steps, self.layers(), self.axis, x)


class MultiKernelBlock(Chain):
    """TCFormer's front end, whose temporal filters come in several lengths."""

    def __init__(self, block: Any) -> None:
        order = ["channel_dw_conv.1", "channel_dw_conv.2", "pool1", "drop1"]
        order += ["channel_reduction.0", "channel_reduction.1"] if block.use_channel_reduction else []
        super().__init__(block, order=[*order, "temporal_conv_2"])

    def shortcut(self, x: Tensor) -> Tensor:
        block = self.block
        branches = [
            (conv.weight.flatten(1), zeros.padding[:2], norm) for zeros, conv, norm in block.temporal_convs
        ]
        x = spatial_first(x, branches, block.channel_dw_conv[0].weight.flatten(1))
        x = super().shortcut(x[:, :, None])
        if block.use_group_attn:
            x = x + block.group_attn(x)
        return block.drop2(block.pool2(x)).squeeze(2)


class MixedConvolution(Shortcut):
    """FBMSNet's temporal convolutions, each over its share of the bands."""

    def shortcut(self, x: Tensor) -> Tensor:
        shares = zip(self.block.convs, x.split(self.block.splits, 1), strict=True)
        return torch.cat(
            [convolve(part, c.weight.flatten(2), None, time_padding(c)) for c, part in shares], 1
        )


class Attention(Shortcut):
    """braindecode's self-attention, whose dropout and narrow heads do not suit PyTorch's fused CPU kernel."""

    def forward(self, x: Tensor) -> Tensor:
        block = self.block
        suited = suits_bits(x, block.att_drop) if self.training else on_exact_cpu(x)
        return self.shortcut(x) if self.fast and suited else block.forward(x)

    def shortcut(self, x: Tensor) -> Tensor:
        block = self.block
        layers = (block.queries, block.keys, block.values)
        weight, bias = (torch.cat([getattr(layer, name) for layer in layers]) for name in ("weight", "bias"))
        # With the features first, each head's tokens lie side by side and need no transposing.
        projected = torch.addmm(bias[:, None], weight, x.flatten(0, 1).T)
        queries, keys, values = (
            projected.view(3, block.num_heads, -1, *x.shape[:2]).movedim(3, 1).contiguous()
        )
        scale = block.head_dim**-0.5
        if self.training:
            attended = dropped_attention(queries, keys, values, block.att_drop, scale)
        else:
            attended = narrow_attention(queries, keys, values, scale)
        return block.projection(attended.movedim(0, 2).reshape(x.shape[2], -1).T).view(x.shape)


class SharedFilters(Shortcut):
    """SST-DPN's temporal filters, applied to each electrode: to (batch, filters x channels, samples)."""

    def shortcut(self, x: Tensor) -> Tensor:
        weight, overhang = self.block.weight, self.block.kernel_size - 1
        y = convolve(x[:, None], weight, self.block.bias, (overhang // 2, -(-overhang // 2)))
        return y.flatten(1, 2)

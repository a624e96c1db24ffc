"""MFF-DANet's multi-scale frequency-domain feature (MFF) module.

Library kernels vectorise over maps, so three maps leave most lanes idle. In the fast form the signals are the
last axis: (margin + time + margin, maps, signals), with zeros in the margins. The inputs of BLOCK outputs are
then one contiguous matrix, and a convolution is a batched product of a banded matrix with overlapping views,
which are never copied.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.fast_path import FastPath, full_precision
from mibci.models.layers.convolution import banded

BLOCK = 4

SLOPE = 0.25  # of the leaky ReLU


class ResidualScale(nn.Module):
    """(signals, 1, samples) to (signals, maps, samples): three convolutions of one odd length, eq. 1, 2."""

    def __init__(self, kernel: int, maps: int) -> None:
        super().__init__()
        self.first = nn.Conv1d(1, maps, kernel, padding="same")
        self.second = nn.Conv1d(maps, maps, kernel, padding="same")
        self.third = nn.Conv1d(maps, maps, kernel, padding="same")
        for convolution in (self.first, self.second, self.third):
            assert convolution.bias is not None
            nn.init.kaiming_normal_(convolution.weight, SLOPE)
            nn.init.zeros_(convolution.bias)

    def forward(self, signals: Tensor) -> Tensor:
        first = functional.leaky_relu(self.first(signals), SLOPE)
        second = functional.leaky_relu(self.second(first), SLOPE)
        return functional.leaky_relu(self.third(second) + first, SLOPE)


class MultiScaleFeatures(FastPath):
    """(batch, channels, samples) to the same shape. Each electrode is treated alone, with shared weights."""

    def __init__(self, kernels: Sequence[int], maps: int) -> None:
        super().__init__()
        self.kernels = tuple(kernels)
        total = len(kernels) * maps
        self.scales = nn.ModuleList(ResidualScale(kernel, maps) for kernel in kernels)
        self.scorer = nn.Sequential(nn.Linear(total, total), nn.ELU(), nn.Linear(total, total))

    def forward(self, x: Tensor) -> Tensor:
        signals = x.flatten(0, 1)
        if self.fast:
            with full_precision(x):
                columns = signals.to(next(self.parameters()).dtype).T.contiguous()
                return self._time_first(columns).T.contiguous().view_as(x)
        maps = torch.cat([scale(signals[:, None]) for scale in self.scales], 1)  # eq. 1-3
        attention = self.scorer(maps.mean(-1)).softmax(-1)  # (signals, maps), eq. 4
        return (maps * attention[..., None]).mean(1).view_as(x)  # eq. 5

    def _time_first(self, signals: Tensor) -> Tensor:
        """The same for (samples, signals), without joining the scales."""
        scales = [
            residual_convolutions(signals[:, None], scale.parameters(), kernel, SLOPE)
            for scale, kernel in zip(self.scales, self.kernels, strict=True)
        ]
        means = torch.cat([maps.sum(0) for maps in scales]) / len(signals)
        weights = (self.scorer(means.T).T.softmax(0) / len(means)).chunk(len(scales))
        first, *others = (
            (maps * weight).sum(1).narrow(0, kernel // 2, len(signals))
            for maps, weight, kernel in zip(scales, weights, self.kernels, strict=True)
        )
        return sum(others, first)


def residual_convolutions(signals: Tensor, parameters: Iterable[Tensor], kernel: int, slope: float) -> Tensor:
    """f(c3(f(c2(h))) + h) with h = f(c1(signals)), where f is a leaky ReLU and each c keeps the length.

    `signals` is (samples, 1, signals). `parameters` are the weight and bias of each c, all with the odd
    length `kernel`. The result has margins; the first is kernel // 2 long.
    """
    padded = functional.pad(signals, (0, 0, 0, 0, kernel // 2, kernel // 2 + -len(signals) % BLOCK))
    return _ResidualConvolutions.apply(padded, _Layout(len(signals), kernel // 2), slope, *parameters)


class _Layout:
    """The operations on tensors with margins."""

    def __init__(self, samples: int, margin: int) -> None:
        self.samples, self.margin = samples, margin

    def convolve(self, x: Tensor, weight: Tensor, into: Tensor, *, add: bool = True) -> Tensor:
        """Add to `into`, or overwrite it, and clear its margins. `weight` is (outputs, inputs, kernel)."""
        matrix = banded(weight, BLOCK).permute(2, 0, 3, 1).reshape(BLOCK * len(weight), -1)
        spans = self._spans(x)
        self._blocks(into).baddbmm_(matrix.expand(len(spans), -1, -1), spans, beta=int(add))
        return self.clear_margins(into)

    def parameter_gradients(self, x: Tensor, gradient: Tensor) -> tuple[Tensor, Tensor]:
        of_matrix = (self._blocks(gradient) @ self._spans(x).mT).sum(0)
        rows = of_matrix.view(BLOCK, gradient.shape[1], -1, x.shape[1])
        of_weight = rows.unfold(2, 2 * self.margin + 1, 1).diagonal(0, 0, 2).sum(-1)
        return of_weight, gradient.sum(2).sum(0)

    def clear_margins(self, x: Tensor) -> Tensor:
        x[: self.margin].zero_()
        x[self.margin + self.samples :].zero_()
        return x

    def _spans(self, x: Tensor) -> Tensor:
        """A (blocks, span x maps, signals) view of what each block reads."""
        return x.flatten(0, 1).unfold(0, (BLOCK + 2 * self.margin) * x.shape[1], BLOCK * x.shape[1]).mT

    def _blocks(self, x: Tensor) -> Tensor:
        """A (blocks, BLOCK x maps, signals) view of what each block writes."""
        return x[self.margin : len(x) - self.margin].view(-1, BLOCK * x.shape[1], x.shape[2])


class _ResidualConvolutions(torch.autograd.Function):
    """One function for the three layers, so that both passes can work in place."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, layout: _Layout, slope: float, *parameters: Tensor) -> Tensor:
        w1, b1, w2, b2, w3, b3 = parameters

        def layer(inputs: Tensor, weight: Tensor, start: Tensor) -> Tensor:
            return functional.leaky_relu_(layout.convolve(inputs, weight, start), slope)

        first = layer(x, w1, x.new_empty(len(x), len(b1), x.shape[2]).copy_(b1[:, None]))
        second = layer(first, w2, torch.empty_like(first).copy_(b2[:, None]))
        third = layer(second, w3, first + b3[:, None])
        ctx.save_for_backward(x, first, second, third, w1, w2, w3)
        ctx.layout, ctx.slope = layout, slope
        return third

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, incoming: Tensor) -> tuple[Tensor | None, ...]:
        x, first, second, third, *weights = ctx.saved_tensors
        layout: _Layout = ctx.layout
        back1, back2, back3 = (weight.transpose(0, 1).flip(-1) for weight in weights)

        def before_activation(gradient: Tensor, output: Tensor, into: Tensor) -> Tensor:
            return torch.ops.aten.leaky_relu_backward.grad_input(
                gradient, output, ctx.slope, True, grad_input=into
            )

        outer = layout.clear_margins(before_activation(incoming, third, torch.empty_like(third)))
        of_third = layout.parameter_gradients(second, outer)
        inner = layout.convolve(outer, back3, torch.empty_like(outer), add=False)
        of_second = layout.parameter_gradients(first, before_activation(inner, second, inner))
        layout.convolve(inner, back2, outer)  # on top of what came along the skip connection
        of_first = layout.parameter_gradients(x, before_activation(outer, first, outer))
        of_x = (
            layout.convolve(outer, back1, torch.empty_like(x), add=False) if ctx.needs_input_grad[0] else None
        )
        return of_x, None, None, *of_first, *of_second, *of_third

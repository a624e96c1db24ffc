"""Convolutions with very few maps over many signals, as products with a banded matrix.

Library kernels vectorise over maps, so three maps leave most lanes idle. Here the signals are the last axis:
(margin + time + margin, maps, signals). The inputs of BLOCK outputs are then one contiguous matrix, and a
convolution is a batched product with overlapping views of the input, which is never copied.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

BLOCK = 4


def with_margins(x: Tensor, kernel: int) -> Tensor:
    """(samples, maps, signals) with zeros before and after, enough for `kernel` and for whole blocks."""
    return functional.pad(x, (0, 0, 0, 0, kernel // 2, kernel // 2 + -len(x) % BLOCK))


def banded_layer(
    x: Tensor, weight: Tensor, bias: Tensor, samples: int, slope: float, skip: Tensor | None = None
) -> Tensor:
    """LeakyReLU(conv1d(x, weight, bias, padding="same") + skip). All but the parameters have margins.

    `weight` is (outputs, inputs, kernel), with an odd kernel.
    """
    return _BandedLayer.apply(x, _banded(weight), bias, weight.detach(), samples, slope, skip)


def _banded(weight: Tensor) -> Tensor:
    """(BLOCK x outputs, span x inputs), in which each row of a block holds the kernel one step further on."""
    span = BLOCK + weight.shape[-1] - 1
    rows = functional.pad(weight, (BLOCK - 1, BLOCK - 1)).unfold(-1, span, 1).flip(2)
    return rows.permute(2, 0, 3, 1).reshape(BLOCK * len(weight), -1)


def _spans(x: Tensor, margin: int) -> Tensor:
    """A (blocks, span x maps, signals) view of what each block reads."""
    return x.flatten(0, 1).unfold(0, (BLOCK + 2 * margin) * x.shape[1], BLOCK * x.shape[1]).mT


def _blocks(x: Tensor, margin: int) -> Tensor:
    """A (blocks, BLOCK x maps, signals) view of all but the margins."""
    return x[margin : len(x) - margin].view(-1, BLOCK * x.shape[1], x.shape[2])


def _clear_margins(x: Tensor, margin: int, samples: int) -> Tensor:
    x[:margin].zero_()
    x[margin + samples :].zero_()
    return x


class _BandedLayer(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        x: Tensor,
        matrix: Tensor,
        bias: Tensor,
        weight: Tensor,
        samples: int,
        slope: float,
        skip: Any,
    ) -> Tensor:
        margin = weight.shape[-1] // 2
        output = x.new_empty(len(x), len(weight), x.shape[2])
        if skip is None:
            output.copy_(bias[:, None])
        else:
            torch.add(skip, bias[:, None], out=output)
        spans = _spans(x, margin)
        _blocks(output, margin).baddbmm_(matrix.expand(len(spans), -1, -1), spans)
        functional.leaky_relu_(_clear_margins(output, margin, samples), slope)
        ctx.save_for_backward(x, weight, output)
        ctx.samples, ctx.slope = samples, slope
        return output

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        x, weight, output = ctx.saved_tensors
        margin = weight.shape[-1] // 2
        gradient = torch.ops.aten.leaky_relu_backward(gradient.contiguous(), output, ctx.slope, True)
        _clear_margins(gradient, margin, ctx.samples)
        of_matrix = (_blocks(gradient, margin) @ _spans(x, margin).mT).sum(0)
        of_x = None
        if ctx.needs_input_grad[0]:
            of_x, spans = torch.empty_like(x), _spans(gradient, margin)
            reverse = _banded(weight.transpose(0, 1).flip(-1))
            torch.bmm(reverse.expand(len(spans), -1, -1), spans, out=_blocks(of_x, margin))
            _clear_margins(of_x, margin, ctx.samples)
        of_skip = gradient if ctx.needs_input_grad[-1] else None
        return of_x, of_matrix, gradient.sum(2).sum(0), None, None, None, of_skip

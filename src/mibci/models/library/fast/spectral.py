"""Convolution along time through the FFT.

The gradients are written out because autograd's own go through a full complex transform, extra copies
and a sum that the CPU does not vectorise.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from mibci.models.library.fast.geometry import Padding, precise


def _quick_size(least: int) -> int:
    """The FFT is quickest on a power of two times a small odd number."""
    return min(odd << max((-(-least // odd) - 1).bit_length(), 1) for odd in (1, 3, 5, 9))


def _bin_weights(like: Tensor, size: int) -> Tensor:
    """What each bin counts for in the inverse transform: all but the first and last stand for two."""
    return pad(like.new_full((size // 2 - 1,), 2 / size), (1, 1), value=1 / size)


class _Transform(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, size: int) -> Tensor:
        ctx.samples, ctx.size = x.shape[-1], size
        return torch.fft.rfft(x, size)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        parts = torch.view_as_real(gradient.resolve_conj().contiguous())
        halves = _bin_weights(parts, ctx.size).reciprocal()[:, None].repeat(1, 2)
        return torch.fft.irfft(torch.view_as_complex(parts * halves), ctx.size)[..., : ctx.samples], None


def _sum_to(x: Tensor, shape: torch.Size) -> Tensor:
    """Axis by axis: one sum over axes that are not neighbours is many times slower."""
    parts = torch.view_as_real(x)
    for axis, length in enumerate((1,) * (x.dim() - len(shape)) + shape):
        if parts.shape[axis] != length:
            parts = parts.sum(axis, keepdim=True)
    return torch.view_as_complex(parts).view(shape)


class _Filter(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, values: Tensor, response: Tensor, bias: Tensor | None, size: int, steps: int
    ) -> Tensor:
        ctx.save_for_backward(values, response)
        ctx.size, ctx.bias_shape = size, None if bias is None else bias.shape
        y = torch.fft.irfft(values * response, size)[..., :steps]
        return y.clone(memory_format=torch.contiguous_format) if bias is None else y + bias

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        values, response = ctx.saved_tensors
        weights, spectrum = _bin_weights(gradient, ctx.size), torch.fft.rfft(gradient, ctx.size)
        of_values = of_bias = None
        if ctx.needs_input_grad[0]:
            of_values = _sum_to(spectrum * (response.conj() * weights), values.shape)
        if ctx.needs_input_grad[2]:
            of_bias = spectrum.real[..., :1].sum_to_size(ctx.bias_shape)
        return of_values, _sum_to(spectrum * values.conj(), response.shape) * weights, of_bias, None, None


@dataclass(frozen=True)
class Spectrum:
    """The FFT of (..., samples), zero-padded so that filters of up to `length` taps do not wrap round."""

    values: Tensor
    samples: int
    size: int

    @classmethod
    def of(cls, x: Tensor, length: int) -> "Spectrum":
        size = _quick_size(x.shape[-1] + length - 1)
        return cls(_Transform.apply(precise(x), size), x.shape[-1], size)

    def response(self, filters: Tensor, padding: Padding) -> Tensor:
        """Of (..., taps), such that the filtered signal starts at sample 0 of the inverse transform."""
        taps = filters.shape[-1]
        kernel = pad(precise(filters).flip(-1), (0, self.size - taps))
        return _Transform.apply(kernel.roll(padding[0] - taps + 1, -1), self.size)

    def steps(self, filters: Tensor, padding: Padding) -> int:
        return self.samples + sum(padding) - filters.shape[-1] + 1

    def filtered(self, filters: Tensor, padding: Padding, bias: Tensor | None) -> Tensor:
        """(..., steps). The signals, (..., taps) filters and (..., 1) biases broadcast against each other."""
        return _Filter.apply(
            self.values, self.response(filters, padding), bias, self.size, self.steps(filters, padding)
        )


def convolve(x: Tensor, weight: Tensor, bias: Tensor | None, padding: Padding) -> Tensor:
    """`conv1d` of each row of (batch, maps, rows, samples). `weight` is dense or depthwise."""
    spectrum = Spectrum.of(x, weight.shape[-1])
    bias = None if bias is None else precise(bias)[:, None, None]
    if weight.shape[1] == 1:
        return spectrum.filtered(weight, padding, bias)
    batch, maps, rows, bins = spectrum.values.shape
    by_bin = spectrum.values.permute(3, 0, 2, 1).contiguous().view(bins, batch * rows, maps)
    product = by_bin @ spectrum.response(weight, padding).permute(2, 1, 0).contiguous()
    product = product.view(bins, batch, rows, -1).permute(1, 3, 2, 0).contiguous()
    y = torch.fft.irfft(product, spectrum.size)[..., : spectrum.steps(weight, padding)]
    return y.contiguous() if bias is None else y + bias

"""Convolution along time through the FFT.

The gradients are written out because autograd's own go through a full complex transform, extra copies
and a sum that the CPU does not vectorise.
"""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional
from torch.nn.functional import pad

from mibci.models.fast_path import constant, on_exact_cpu, precise

Padding = tuple[int, int]

FEW_INPUTS = 4  # up to this many, a loop over them beats a matrix product in each bin


def _quick_size(least: int) -> int:
    """The FFT is quickest on a power of two times a small odd number."""
    return min(odd << max((-(-least // odd) - 1).bit_length(), 1) for odd in (1, 3, 5, 9))


@constant
def _bin_weights(like: Tensor, size: int) -> Tensor:
    """What each bin counts for in the inverse transform: all but the first and last stand for two."""
    return pad(like.new_full((size // 2 - 1,), 2 / size), (1, 1), value=1 / size)


@constant
def _halving(like: Tensor, size: int) -> Tensor:
    return _bin_weights(like, size).reciprocal()[:, None].repeat(1, 2)


def _placed(filters: Tensor, size: int, before: int) -> Tensor:
    """Reversed, and wrapped round so that the filtered signal starts at sample 0."""
    taps = filters.shape[-1]
    return pad(filters.flip(-1), (0, size - taps)).roll(before - taps + 1, -1)


@constant
def _tap_responses(like: Tensor, taps: int, size: int, before: int) -> Tensor:
    """(taps, 2 x bins): each tap's own response, with real and imaginary parts in turn."""
    impulses = _placed(torch.eye(taps, dtype=like.dtype, device=like.device), size, before)
    return torch.view_as_real(torch.fft.rfft(impulses)).flatten(1)


class _Transform(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, size: int) -> Tensor:
        ctx.samples, ctx.size = x.shape[-1], size
        return torch.fft.rfft(x, size)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        parts = torch.view_as_real(gradient.resolve_conj().contiguous())
        halves = _halving(parts, ctx.size)
        return torch.fft.irfft(torch.view_as_complex(parts * halves), ctx.size)[..., : ctx.samples], None


def _sum_to(x: Tensor, shape: torch.Size) -> Tensor:
    """Axis by axis: one sum over axes that are not neighbours is many times slower."""
    parts = torch.view_as_real(x)
    for axis, length in enumerate((1,) * (x.dim() - len(shape)) + shape):
        if parts.shape[axis] != length:
            parts = parts.sum(axis, keepdim=True)
    return torch.view_as_complex(parts).view(shape)


class _Filter(torch.autograd.Function):
    """The inverse transform of the sum, over the first axis, of values x response."""

    @staticmethod
    def forward(
        ctx: Any, values: Tensor, response: Tensor, bias: Tensor | None, size: int, steps: int
    ) -> Tensor:
        ctx.save_for_backward(values, response)
        ctx.size, ctx.bias_shape = size, None if bias is None else bias.shape
        product = values[0] * response[0]
        for index in range(1, len(values)):
            product += values[index] * response[index]
        y = torch.fft.irfft(product, size)[..., :steps]
        if bias is not None:
            return y + bias
        return y.detach() if len(values) > 1 else y.clone(memory_format=torch.contiguous_format)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        values, response = ctx.saved_tensors
        weights, spectrum = _bin_weights(gradient, ctx.size), torch.fft.rfft(gradient, ctx.size)

        def of(operand: Tensor, other: Tensor) -> Tensor:
            sums = [_sum_to(spectrum * part, operand.shape[1:]) for part in other]
            return torch.stack(sums) if len(sums) > 1 else sums[0][None]

        of_values = of(values, response.conj() * weights) if ctx.needs_input_grad[0] else None
        of_bias = spectrum.real[..., :1].sum_to_size(ctx.bias_shape) if ctx.needs_input_grad[2] else None
        return of_values, of(response, values.conj_physical()) * weights, of_bias, None, None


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
        if on_exact_cpu(filters):
            *others, taps = filters.shape
            parts = filters.reshape(-1, taps) @ _tap_responses(filters, taps, self.size, padding[0])
            return torch.view_as_complex(parts.view(*others, -1, 2))
        return _Transform.apply(_placed(precise(filters), self.size, padding[0]), self.size)

    def steps(self, filters: Tensor, padding: Padding) -> int:
        return self.samples + sum(padding) - filters.shape[-1] + 1

    def filtered(self, filters: Tensor, padding: Padding, bias: Tensor | None) -> Tensor:
        """(..., steps). The signals, (..., taps) filters and (..., 1) biases broadcast against each other."""
        return replace(self, values=self.values[None]).summed(filters[None], padding, bias)

    def summed(self, filters: Tensor, padding: Padding, bias: Tensor | None) -> Tensor:
        """As `filtered`, then summed over the first axis, which signals and filters share."""
        return self.times(self.response(filters, padding), self.steps(filters, padding), bias)

    def times(self, response: Tensor, steps: int, bias: Tensor | None = None) -> Tensor:
        return _Filter.apply(self.values, response, bias, self.size, steps)


def convolve(x: Tensor, weight: Tensor, bias: Tensor | None, padding: Padding) -> Tensor:
    """`conv1d` of each row of (batch, maps, rows, samples). `weight` is dense or depthwise."""
    spectrum = Spectrum.of(x, weight.shape[-1])
    bias = None if bias is None else precise(bias)[:, None, None]
    if weight.shape[1] == 1:
        return spectrum.filtered(weight, padding, bias)
    if weight.shape[1] <= FEW_INPUTS:
        by_input = replace(spectrum, values=spectrum.values.movedim(1, 0)[:, :, None])
        return by_input.summed(weight.movedim(1, 0)[:, :, None], padding, bias)
    batch, maps, rows, bins = spectrum.values.shape
    by_bin = spectrum.values.permute(3, 0, 2, 1).contiguous().view(bins, batch * rows, maps)
    product = by_bin @ spectrum.response(weight, padding).permute(2, 1, 0).contiguous()
    product = product.view(bins, batch, rows, -1).permute(1, 3, 2, 0).contiguous()
    y = torch.fft.irfft(product, spectrum.size)[..., : spectrum.steps(weight, padding)]
    return y.contiguous() if bias is None else y + bias


def fft_convolution(x: Tensor, weight: Tensor) -> Tensor:
    """`direct_convolution` with one group, by overlap-save, in float32 at least."""
    (batch, _, samples), (outputs, _, length) = x.shape, weight.shape
    # Blocks a few kernels long keep the kernels' transforms small and waste little on overlap.
    size = 1 << (min(4 * length, samples + length) - 1).bit_length()
    step = size - length + 1
    count = -(-samples // step)
    dtype = torch.promote_types(weight.dtype, torch.float32)
    padded = functional.pad(x.to(dtype), (length // 2, count * step - samples + length // 2))
    blocks = torch.fft.rfft(padded.unfold(-1, size, step))  # (batch, inputs, count, frequencies)
    response = torch.fft.rfft(weight.to(dtype), size).conj()  # (outputs, inputs, frequencies)
    product = torch.einsum("bicf,oif->bocf", blocks, response)
    return torch.fft.irfft(product, size)[..., :step].reshape(batch, outputs, -1)[..., :samples]

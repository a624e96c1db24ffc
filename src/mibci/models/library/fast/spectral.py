"""Convolution along time through the FFT."""

from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor
from torch.nn.functional import pad

from mibci.models.library.fast.geometry import Padding, precise


@cache
def _quick_size(least: int) -> int:
    """The FFT is quickest on a power of two times a small odd number."""
    return min(odd << max((-(-least // odd) - 1).bit_length(), 1) for odd in (1, 3, 5, 9))


@dataclass(frozen=True)
class Spectrum:
    """The FFT of (..., samples), zero-padded so that filters of up to `length` taps do not wrap round."""

    values: Tensor
    samples: int
    size: int

    @classmethod
    def of(cls, x: Tensor, length: int) -> "Spectrum":
        size = _quick_size(x.shape[-1] + length - 1)
        return cls(torch.fft.rfft(precise(x), size), x.shape[-1], size)

    def response(self, filters: Tensor, padding: Padding) -> Tensor:
        """Of (..., taps), such that the filtered signal starts at sample 0 of the inverse transform."""
        taps = filters.shape[-1]
        kernel = pad(precise(filters).flip(-1), (0, self.size - taps))
        return torch.fft.rfft(kernel.roll(padding[0] - taps + 1, -1))

    def signal(self, product: Tensor, taps: int, padding: Padding) -> Tensor:
        return torch.fft.irfft(product, self.size)[..., : self.samples + sum(padding) - taps + 1]


def convolve(x: Tensor, weight: Tensor, bias: Tensor | None, padding: Padding) -> Tensor:
    """`conv1d` of (batch, maps, rows, samples), row by row. `weight` (out, in, taps) is dense or depthwise."""
    taps = weight.shape[-1]
    spectrum = Spectrum.of(x, taps)
    response = spectrum.response(weight, padding)
    if weight.shape[1] == 1:
        product = spectrum.values * response
    else:
        batch, maps, rows, bins = spectrum.values.shape
        by_bin = spectrum.values.permute(3, 0, 2, 1).contiguous().view(bins, batch * rows, maps)
        product = by_bin @ response.permute(2, 1, 0).contiguous()
        product = product.view(bins, batch, rows, -1).permute(1, 3, 2, 0).contiguous()
    y = spectrum.signal(product, taps, padding)
    return y.contiguous() if bias is None else y + bias[:, None, None]

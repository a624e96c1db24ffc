"""LI-DSN's two tokenizers: one token per stretch of time, and one per electrode."""

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.fast_path import FastPath
from mibci.models.layers.precision import full_precision


def half_second_pool(sfreq: float) -> int:
    """Samples per temporal token: half a second, but no more than the 128 used at 512 Hz."""
    return max(1, min(round(sfreq / 2), 128))


def _affine(norm: nn.BatchNorm1d, moments: tuple[Tensor, Tensor] | None, count: int) -> tuple[Tensor, Tensor]:
    """The scale and shift that `norm` applies. Given a batch's mean and variance, it also records them."""
    assert norm.running_mean is not None and norm.running_var is not None
    assert norm.num_batches_tracked is not None and norm.momentum is not None
    mean, variance = moments or (norm.running_mean, norm.running_var)
    if moments:
        norm.running_mean.lerp_(mean.detach(), norm.momentum)
        norm.running_var.lerp_(variance.detach() * count / (count - 1), norm.momentum)
        norm.num_batches_tracked.add_(1)
    scale = norm.weight * torch.rsqrt(variance + norm.eps)
    return scale, norm.bias - scale * mean


class TemporalTokenizer(FastPath):
    """(batch, channels, samples) to (batch, samples // pool, width): pool(GELU(K * BN(W x))), equation 1."""

    def __init__(self, channels: int, width: int, kernel: int, pool: int) -> None:
        super().__init__()
        self.pool, self.padding = pool, ((kernel - 1) // 2, kernel // 2)
        self.pointwise = nn.Conv1d(channels, width, 1, bias=False)
        self.norm = nn.BatchNorm1d(width)
        self.depthwise = nn.Conv1d(width, width, kernel, groups=width, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        if not self.fast:
            maps = self.depthwise(functional.pad(self.norm(self.pointwise(x)), self.padding))
            return functional.avg_pool1d(functional.gelu(maps), self.pool).mT
        with full_precision(x):
            maps = self._filter_in_frequency(x.to(self.pointwise.weight.dtype))
        count = x.shape[-1] // self.pool
        maps = functional.gelu(maps)[..., : count * self.pool]
        return maps.unflatten(-1, (count, self.pool)).mean(-1).mT

    def _filter_in_frequency(self, x: Tensor) -> Tensor:
        """All before the GELU is linear, so it takes one inverse FFT. Samples past the input's are junk."""
        weight, count = self.pointwise.weight[..., 0], x.shape[0] * x.shape[-1]
        moments = None
        if self.training:
            mean = x.mean((0, 2))
            centred = x - mean[:, None]
            covariance = (centred @ centred.mT).sum(0) / count
            moments = weight @ mean, (weight @ covariance * weight).sum(1).clamp_min(0)
        scale, shift = _affine(self.norm, moments, count)
        # The shift rides on a channel of ones, which is zero-padded like the others.
        mixing = torch.cat([weight * scale[:, None], shift[:, None]], 1)
        kernel = self.depthwise.weight[:, 0]
        length = 2 * next_fast_len((max(x.shape[-1] + self.padding[1], kernel.shape[1]) + 1) // 2, real=True)
        spectra = torch.fft.rfft(functional.pad(x, (0, 0, 0, 1), value=1.0), length)
        mixed = mixing.expand(len(x), -1, -1) @ torch.view_as_real(spectra).flatten(-2)
        kernel = functional.pad(kernel, (0, length - kernel.shape[1])).roll(-self.padding[0], 1)
        response = torch.fft.rfft(kernel).conj()
        return torch.fft.irfft(torch.view_as_complex(mixed.unflatten(-1, (-1, 2))) * response, length)


class SpatialTokenizer(FastPath):
    """(batch, channels, samples) to (batch, channels, width): W mean(BN(GELU(k * x))), equations 2 and 3."""

    def __init__(self, maps: int, width: int) -> None:
        super().__init__()
        self.convolution = nn.Conv1d(1, maps, 25, stride=5, padding=12)
        self.norm = nn.BatchNorm1d(maps)
        self.projection = nn.Linear(maps, width)

    def forward(self, x: Tensor) -> Tensor:
        signals = x.flatten(0, 1)[:, None]
        if self.fast:
            with full_precision(x):
                pooled = self._pool_then_normalise(signals.to(self.convolution.weight.dtype))
        else:
            pooled = self.norm(functional.gelu(self.convolution(signals))).mean(-1)
        return self.projection(pooled.unflatten(0, x.shape[:2]))

    def _pool_then_normalise(self, signals: Tensor) -> Tensor:
        """The norm is affine, so it commutes with the mean over time once its statistics are known."""
        maps = functional.gelu(self.convolution(signals))
        pooled, count = maps.mean(-1), maps.shape[0] * maps.shape[-1]
        moments = None
        if self.training:
            mean = pooled.mean(0)
            moments = mean, (maps - mean.detach()[:, None]).square().sum((0, 2)) / count
        scale, shift = _affine(self.norm, moments, count)
        return pooled * scale + shift

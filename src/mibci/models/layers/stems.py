"""The openings of EEG networks: temporal filters, batch norm and spatial filters, folded into one step."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from mibci.models.fast_path import FastPath, full_precision, precise, suits_kernels
from mibci.models.kernels import filters as fused
from mibci.models.layers.convolution import suits_direct
from mibci.models.layers.norm import (
    MapNorm,
    Norm,
    batch_affine,
    filtered_means,
    filtered_moments,
    filtered_squares,
    lag_moments,
    running_affine,
)
from mibci.models.layers.spectral import Padding, Spectrum, fft_convolution
from mibci.models.layers.vectorised import vectorised_elu

# (filters, taps) temporal filters, their padding, and the batch norm that follows them.
Branch = tuple[Tensor, Padding, nn.BatchNorm2d]


class FilterStem(FastPath):
    """(batch, channels, samples) to (batch, maps, samples).

    Each length in `kernels` gets an equal share of the maps or, if `summed`, all of them. A `depthwise`
    all-electrode filter reads one map and has no bias. All three steps are linear, so the fast form is one
    convolution, and never builds the (batch, maps, channels, samples) tensor between them.
    """

    def __init__(
        self,
        channels: int,
        maps: int,
        kernels: Sequence[int],
        *,
        summed: bool = False,
        normalised: bool = True,
        depthwise: bool = False,
    ) -> None:
        super().__init__()
        self.kernels, self.summed, self.depthwise = tuple(kernels), summed, depthwise
        share = maps if summed else maps // len(kernels)
        self.temporal = nn.ModuleList(nn.Conv2d(1, share, (1, kernel)) for kernel in kernels)
        self.norm = MapNorm(maps) if normalised else None
        self.spatial = nn.Conv2d(
            maps, maps, (channels, 1), groups=maps if depthwise else 1, bias=not depthwise
        )

    def forward(self, x: Tensor) -> Tensor:
        if self.fast:
            with full_precision(x):
                return self._folded(x.to(self.spatial.weight.dtype))
        padded = (pad(x[:, None], ((kernel - 1) // 2, kernel // 2)) for kernel in self.kernels)
        maps = self._join([filters(signal) for filters, signal in zip(self.temporal, padded, strict=True)], 1)
        return self.spatial(maps if self.norm is None else self.norm(maps)).flatten(2)

    def _join(self, parts: list[Tensor], dim: int) -> Tensor:
        return sum(parts[1:], parts[0]) if self.summed else torch.cat(parts, dim)

    def _folded(self, x: Tensor) -> Tensor:
        reach = max(self.kernels) // 2
        centred = [
            pad(filters.get_parameter("weight").flatten(1), (reach - (n - 1) // 2, reach - n // 2))
            for filters, n in zip(self.temporal, self.kernels, strict=True)
        ]
        kernels = self._join(centred, 0)  # (maps, odd length)
        offsets = self._join([filters.get_parameter("bias") for filters in self.temporal], 0)
        if self.norm is not None:
            scale, shift = self._affine(self.norm, x, kernels, offsets)
            kernels, offsets = kernels * scale[:, None], offsets * scale + shift
        spatial = self.spatial.weight[..., 0]  # (outputs, maps, channels)
        if self.depthwise:
            spatial = spatial * torch.eye(len(spatial), device=x.device)[..., None]
        bias = spatial.sum(-1) @ offsets + (0 if self.spatial.bias is None else self.spatial.bias)
        weight = spatial.mT @ kernels
        if suits_direct(x, weight):
            return fused.convolution(x, weight, bias, (reach, reach)).contiguous()
        return fft_convolution(x, weight) + bias[:, None]

    def _affine(self, norm: MapNorm, x: Tensor, kernels: Tensor, offsets: Tensor) -> tuple[Tensor, Tensor]:
        if not self.training:
            return running_affine(norm)
        mean = filtered_means(x, kernels[None]).mean(0)
        variance = filtered_squares(x, kernels[None]).mean(0) - mean.square()
        return batch_affine(norm, mean + offsets, variance, x.numel())


def _is_data_for_kernels(x: Tensor) -> bool:
    """The kernels' moments pass no gradient back."""
    return suits_kernels(x) and not x.requires_grad


def _fold_norm(
    x: Tensor, branch: Branch, spectrum: Spectrum | None = None, copies: int = 1
) -> tuple[Tensor, Tensor]:
    """Filters and biases, each repeated, that give the branch's normalised output."""
    filters, padding, norm = branch
    if not norm.training:
        scale, shift = running_affine(norm)
    elif _is_data_for_kernels(x):
        return fused.fold_norm(filters, norm, fused.lag_moments(x, filters.shape[1], padding), copies)
    else:
        spectrum = spectrum or Spectrum.of(x, filters.shape[1])
        mean, covariance, count = lag_moments(x, spectrum.values, spectrum.size, filters.shape[1], padding)
        scale, shift = batch_affine(norm, *filtered_moments(filters, mean, covariance), count)
    filters = scale[:, None] * filters
    return (
        (filters.repeat_interleave(copies, 0), shift.repeat_interleave(copies))
        if copies > 1
        else (filters, shift)
    )


def spatial_first(x: Tensor, branches: Sequence[Branch], spatial: Tensor) -> Tensor:
    """EEGNet's stem: (batch, channels, samples) to (batch, maps, steps), by (maps, channels) filters.

    Every step is linear, so the electrodes are mixed first and only the few mixtures are filtered. The
    (batch, filters, channels, samples) tensor between the layers is never formed.
    """
    parts, outputs = (
        zip(branches, spatial.chunk(len(branches)) if len(branches) > 1 else [spatial], strict=True),
        [],
    )
    if _is_data_for_kernels(x):
        for branch, mixing in parts:
            taps, shift = _fold_norm(x, branch, copies=len(mixing) // len(branch[0]))
            outputs.append(fused.depthwise(x, taps, branch[1], mixing=mixing, bias=shift * mixing.sum(1)))
        return outputs[0] if len(outputs) == 1 else torch.cat([y.mT for y in outputs], 2).mT
    with full_precision(x):
        x = precise(x)
        spectrum = Spectrum.of(x, max(filters.shape[1] for filters, _, _ in branches))
        values = torch.view_as_real(spectrum.values).flatten(2)
        for branch, mixing in parts:
            filters, shift = _fold_norm(x, branch, spectrum)
            shape = (len(x), len(filters), len(mixing) // len(filters), -1, 2)
            mixed = torch.view_as_complex(torch.bmm(mixing.expand(len(x), -1, -1), values).view(shape))
            offset = shift[:, None, None] * mixing.sum(1).view(len(filters), -1, 1)
            outputs.append(
                replace(spectrum, values=mixed).filtered(filters[:, None], branch[1], offset).flatten(1, 2)
            )
        return outputs[0] if len(outputs) == 1 else torch.cat(outputs, 1)


def activated_stem(x: Tensor, branch: Branch, spatial: Tensor) -> Tensor:
    """As `spatial_first`, but with an ELU after the norm, so that the order has to stay. For the kernels.

    The norm is still folded into the filters, and each electrode is a group that has them all.
    """
    (filters, shift), channels = _fold_norm(x, branch), x.shape[1]
    maps = fused.convolution(x, filters.repeat(channels, 1)[:, None], shift.repeat(channels), branch[1])
    reads = torch.eye(len(filters)).repeat_interleave(len(spatial) // len(filters), 0)
    mixing = (spatial[:, :, None] * reads[:, None]).flatten(1)
    return fused.convolution(vectorised_elu(maps.mT).mT, mixing[..., None])


def half_second_pool(sfreq: float) -> int:
    """Samples per temporal token: half a second, but no more than the 128 used at 512 Hz."""
    return max(1, min(round(sfreq / 2), 128))


def mix_and_filter(x: Tensor, pointwise: nn.Conv1d, norm: Norm, depthwise: nn.Conv1d) -> Tensor:
    """depthwise(norm(pointwise(x))) at the length of x. All is linear, so the norm folds into the mixing."""
    weight, taps = pointwise.weight.squeeze(2), depthwise.weight.squeeze(1)
    padding, fusing = ((taps.shape[1] - 1) // 2, taps.shape[1] // 2), _is_data_for_kernels(x)
    with full_precision(x):
        x = x.to(weight.dtype)
        if fusing and norm.training:
            mixing, shift = fused.fold_norm(weight, norm, fused.signal_moments(x))
        else:
            scale, shift = _mixtures_affine(x, weight, norm) if norm.training else running_affine(norm)
            mixing = weight * scale[:, None]
        if fusing:
            return fused.depthwise(x, taps, padding, mixing=mixing, shift=shift)
        # The shift rides on a channel of ones, which is zero-padded like the others.
        mixing = torch.cat([mixing, shift[:, None]], 1)
        spectrum = Spectrum.of(pad(x, (0, 0, 0, 1), value=1.0), taps.shape[1])
        mixed = mixing.expand(len(x), -1, -1) @ torch.view_as_real(spectrum.values).flatten(-2)
        spectrum = replace(spectrum, values=torch.view_as_complex(mixed.unflatten(-1, (-1, 2))))
        return spectrum.filtered(taps, padding, None)


def _mixtures_affine(x: Tensor, weight: Tensor, norm: Norm) -> tuple[Tensor, Tensor]:
    mean, count = x.mean((0, 2)), x.shape[0] * x.shape[-1]
    centred = x - mean[:, None]
    covariance = (centred @ centred.mT).sum(0) / count
    return batch_affine(norm, *filtered_moments(weight, mean, covariance), count)

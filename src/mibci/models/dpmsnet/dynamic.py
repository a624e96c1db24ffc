"""DPMS-Net's convolutions, whose kernel is each trial's own mixture of several, and the trunk they make."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.fast_path import FastPath, suits_kernels
from mibci.models.kernels.filter_bank import filter_bank, suits_filter_bank
from mibci.models.kernels.trial_filters import filter_pairs, filtered_power, linear_each
from mibci.models.layers.norm import MapNorm, batch_affine, filtered_means, filtered_squares, running_affine

# Equation 13 is complex, and its result is said to be real. These are the ways to make it so.
FrequencyOutput = Literal["real", "half_spectrum", "magnitude"]


@dataclass(frozen=True)
class Mixture:
    """How many kernels are mixed, and by what scorer. One kernel makes a static convolution."""

    kernels: int
    compression: float
    temperature: float


class KernelAttention(nn.Module):
    """The maps' means (batch, maps) to mixing weights (batch, kernels) that sum to one."""

    temperature: Tensor

    def __init__(self, maps: int, mixture: Mixture) -> None:
        super().__init__()
        hidden = int(maps * mixture.compression) + 1
        self.scores = nn.Sequential(
            nn.Linear(maps, hidden, bias=False), nn.ReLU(), nn.Linear(hidden, mixture.kernels)
        )
        self.register_buffer("temperature", torch.tensor(float(mixture.temperature)))

    def forward(self, means: Tensor) -> Tensor:
        return (self.scores(means) / self.temperature).softmax(-1)


class DynamicConvolution(FastPath):
    """(batch, inputs, rows, samples) to (batch, outputs, rows, samples), without bias.

    Zero padding keeps the size, unless `padded` is false. Equations 1 and 2 of DPMS-Net.
    """

    def __init__(
        self,
        inputs: int,
        outputs: int,
        size: tuple[int, int],
        mixture: Mixture,
        *,
        groups: int = 1,
        padded: bool = True,
    ) -> None:
        super().__init__()
        self.size, self.groups, self.padded = size, groups, padded
        height, length = size if padded else (1, 1)
        self.padding = ((length - 1) // 2, length // 2, (height - 1) // 2, height // 2)
        weight = torch.empty(mixture.kernels, outputs, inputs // groups, *size)
        bound = (inputs // groups * size[0] * size[1]) ** -0.5  # as nn.Conv2d starts
        self.weight = nn.Parameter(weight.uniform_(-bound, bound))
        self.attention = KernelAttention(inputs, mixture) if mixture.kernels > 1 else None

    def kernels(self, means: Tensor, weight: Tensor | None = None) -> Tensor:
        """Each trial's (outputs, inputs / groups, height, length) kernel, from its maps' means.

        `weight` is the layer's own with its last axes in another order, which the result then has too.
        """
        weight = self.weight if weight is None else weight
        if self.attention is None:
            return weight.expand(means.shape[0], *weight.shape[1:])
        return (self.attention(means) @ weight.flatten(1)).unflatten(1, weight.shape[1:])

    def forward(self, x: Tensor) -> Tensor:
        if self.fast and self.size == (1, 1) and self.groups == 1:
            columns = x.flatten(2).mT
            return linear_each(columns, self.kernels(columns.mean(1)).flatten(2)).mT.unflatten(2, x.shape[2:])
        in_pairs = self.weight.shape[1:4] == (2 * self.groups, 2, 1) and x.shape[2] == 1 and self.padded
        if self.fast and in_pairs and suits_kernels(x):
            return self._in_pairs(x.squeeze(2).mT).mT.unsqueeze(2)
        padded = functional.pad(x, self.padding) if any(self.padding) else x
        if self.attention is None:
            return functional.conv2d(padded, self.weight[0], groups=self.groups)
        kernels = self.kernels(x.mean((2, 3)))
        if torch.compiler.is_compiling():
            # A traced graph cannot have a number of groups that follows the batch size.
            each = functional.conv2d(padded, self._stacked_by_group(), groups=self.groups)
            each = each.unflatten(1, (self.groups, len(self.weight), -1))
            return (each * self.attention(x.mean((2, 3)))[:, None, :, None, None, None]).sum(2).flatten(1, 2)
        # The trials become groups of one convolution.
        y = functional.conv2d(padded.flatten(0, 1)[None], kernels.flatten(0, 1), groups=len(x) * self.groups)
        return y.view(len(x), -1, *y.shape[2:])

    def _stacked_by_group(self) -> Tensor:
        return self.weight.unflatten(1, (self.groups, -1)).transpose(0, 1).flatten(0, 2)

    def _in_pairs(self, x: Tensor) -> Tensor:
        """Of (batch, samples, maps)."""
        pairs = self.weight.view(len(self.weight), self.groups, 4, -1)  # from inputs 0, 1, 0, 1 to 0, 0, 1, 1
        sides = torch.stack([pairs[:, :, ::3], pairs[:, :, 1:3]], 1).flatten(2, 3).mT
        return filter_pairs(x, self.kernels(x.mean(1), sides))


def _from_half_spectrum(spectrum: Tensor, samples: int) -> Tensor:
    """`irfft2` of a spectrum that need not be Hermitian.

    A real signal has no imaginary part at 0 Hz or at the Nyquist frequency. The CPU ignores one, but cuFFT
    leaves the result undefined.
    """
    rows = torch.fft.ifft(spectrum, dim=-2, norm="ortho")
    has_phase = 2 * torch.arange(rows.shape[-1], device=rows.device) % samples != 0
    return torch.fft.irfft(torch.complex(rows.real, rows.imag * has_phase), samples, norm="ortho")


class FrequencyPerception(nn.Module):
    """FIPM on (batch, maps, channels, samples): mixes the maps of the two-dimensional spectrum."""

    def __init__(self, maps: int, mixture: Mixture, output: FrequencyOutput = "real") -> None:
        super().__init__()
        self.output = output
        self.convolution = DynamicConvolution(2 * maps, 2 * maps, (1, 1), mixture)

    def forward(self, x: Tensor) -> Tensor:
        dtype = self.convolution.weight.dtype
        transform = torch.fft.rfft2 if self.output == "half_spectrum" else torch.fft.fft2
        spectrum = transform(x.to(dtype), norm="ortho")  # eq. 10
        parts = torch.cat([spectrum.real, spectrum.imag], dim=1)  # eq. 11
        real, imaginary = self.convolution(parts).to(dtype).chunk(2, dim=1)  # eq. 12
        if self.output == "half_spectrum":
            return _from_half_spectrum(torch.complex(real, imaginary), x.shape[-1])
        y = torch.fft.ifft2(torch.complex(real, imaginary), norm="ortho")  # eq. 13
        return y.real if self.output == "real" else y.abs()

    def as_matrices(self, first_sample: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """Each trial's P and Q, (batch, maps, maps), for which the `real` output is P x[c, t] + Q x[-c, -t].

        The real part of a spectrum holds the signal's even part, and the imaginary part its odd part.
        Their means over `count` frequencies, which choose the kernel, need only x[0, 0].
        """
        maps = first_sample.shape[1]
        kernel = self.convolution.kernels(functional.pad(first_sample / count**0.5, (0, maps))).flatten(2)
        even, odd = kernel[:, :maps, :maps], kernel[:, maps:, maps:]
        return (even + odd) / 2, (even - odd) / 2


def _filter_each_trial(x: Tensor, kernels: Tensor, bias: Tensor) -> Tensor:
    """`filter_bank` on any device, to (batch, maps, steps). `bias` has one row or two."""
    if suits_filter_bank(x):
        return filter_bank(x, kernels, bias).mT
    grouped = kernels.permute(0, 4, 1, 3, 2).reshape(-1, x.shape[1], kernels.shape[2])
    y = functional.conv1d(x.flatten(0, 1)[None], grouped, groups=len(x)).view(len(x), kernels.shape[-1], -1)
    is_later = torch.arange(y.shape[-1], device=x.device) > 0
    return y + torch.where(is_later, bias.mT[..., -1:], bias.mT[..., :1])


class DynamicTrunk(FastPath):
    """(batch, channels, samples) to (batch, outputs, 1, samples).

    Once a trial's mixing weights and the batch's statistics are known, every step is linear. The fast
    form finds both without computing the maps, and multiplies the steps into one kernel per trial.
    """

    def __init__(
        self,
        channels: int,
        maps: int,
        outputs: int,
        lengths: Sequence[int],
        height: int | None,
        frequency: FrequencyOutput | None,
        mixture: Mixture,
    ) -> None:
        super().__init__()
        self.length = max(lengths)
        self.horizontal = DynamicConvolution(1, 1, (height, 1), mixture) if height else None
        self.scales = [DynamicConvolution(1, maps // len(lengths), (1, n), mixture) for n in lengths]
        self.temporal = nn.ModuleList(self.scales)
        self.norm = MapNorm(maps)
        self.frequency = FrequencyPerception(maps, mixture, frequency) if frequency else None
        self.spatial = DynamicConvolution(maps, outputs, (channels, 1), mixture, padded=False)

    def forward(self, x: Tensor) -> Tensor:
        if self.fast and (self.frequency is None or self.frequency.output == "real"):
            return self._as_one_kernel(x).unsqueeze(2)
        x = x.unsqueeze(1)  # (B, 1, C, T)
        if self.horizontal is not None:
            x = self.horizontal(x)  # (B, 1, C, T), HSCM
        x = self.norm(torch.cat([scale(x) for scale in self.temporal], dim=1))  # (B, F2, C, T)
        if self.frequency is not None:
            x = x + self.frequency(x)  # (B, F2, C, T), FIPM, eq. 10 to 13
        return self.spatial(x)  # (B, F3, 1, T)

    def _as_one_kernel(self, x: Tensor) -> Tensor:
        _, channels, samples = x.shape
        rows = self._horizontal_matrix(x)  # (B, C, C)
        taps, shift, means = self._normalised_taps(rows @ x)  # (B, F2, length), (F2,), (B, F2)

        def composed(spatial: Tensor, rows: Tensor, taps: Tensor) -> Tensor:
            """(B, F3, F2, C), (B, n, C, C) and (B, n, F2, length) to (B, n, length, C, F3)."""
            weights = rows.mT.flatten(1, 2) @ spatial.flatten(1, 2).mT
            kernels = linear_each(taps.mT, weights.view(*taps.shape[:2], -1, taps.shape[2]))
            return kernels.unflatten(3, (channels, -1))

        reach = self.length // 2
        padded = functional.pad(x, (reach, reach))
        if self.frequency is None:
            spatial = self.spatial.kernels(means).squeeze(-1)
            kernels = composed(spatial, rows[:, None], taps[:, None])
            return _filter_each_trial(padded, kernels, (spatial.sum(-1) @ shift)[:, None])
        first_window = padded[..., : self.length]
        direct, mirrored = self.frequency.as_matrices(
            (taps * (rows[:, :1] @ first_window)).sum(-1) + shift, channels * samples
        )
        direct = direct + torch.eye(len(shift), device=x.device)  # the residual connection
        on_constants = direct + mirrored
        spatial = self.spatial.kernels((on_constants * means[:, None]).sum(-1)).squeeze(-1)
        # Mirrored maps are reversed taps on the reversed trial, except at sample 0, which mirrors itself.
        backwards = functional.pad(x.flip(-1), (reach + 1, reach - 1))
        mirrored_rows, mirrored_taps = rows.flip(1).roll(1, 1), mirrored @ taps
        missed = mirrored_taps @ (mirrored_rows @ (first_window - backwards[..., : self.length].flip(-1))).mT
        constants = (on_constants @ shift)[..., None].expand_as(missed)
        bias = torch.stack([constants + missed, constants], 1).flatten(2) @ spatial.flatten(2).mT
        both_taps = torch.stack([direct @ taps, mirrored_taps.flip(-1)], 1)
        kernels = composed(spatial, torch.stack([rows, mirrored_rows], 1), both_taps)
        return _filter_each_trial(torch.cat([padded, backwards], 1), kernels, bias)

    def _horizontal_matrix(self, x: Tensor) -> Tensor:
        identity = torch.eye(x.shape[1], dtype=x.dtype, device=x.device)
        if self.horizontal is None:
            return identity.expand(x.shape[0], -1, -1)
        kernels = self.horizontal.kernels(x.mean((1, 2))[:, None]).flatten(1)
        shifts = functional.pad(identity, self.horizontal.padding).unfold(0, kernels.shape[1], 1)
        return torch.einsum("ijs,bs->bij", shifts, kernels)

    def _normalised_taps(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The temporal kernels times the norm's scale, the norm's shift, and the normalised maps' means."""
        overall = x.mean((1, 2))[:, None]
        kernels = [scale.kernels(overall).flatten(2) for scale in self.scales]
        taps = torch.cat([functional.pad(k, [(self.length - k.shape[-1]) // 2] * 2) for k in kernels], dim=1)
        means = filtered_means(x, taps)
        if self.training:
            mean = means.mean(0)
            squares = filtered_power if suits_kernels(x) else filtered_squares
            variance = squares(x, taps).mean(0) - mean.square()
            scale, shift = batch_affine(self.norm, mean, variance, x.numel())
        else:
            scale, shift = running_affine(self.norm)
        return scale[:, None] * taps, shift, scale * means.to(scale.dtype) + shift

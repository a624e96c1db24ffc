"""The baselines that start with a filter bank. It is applied once, ahead, rather than at every step."""

from collections.abc import Sequence
from functools import reduce
from typing import Annotated, Any, ClassVar

import torch
from pydantic import Field, NonNegativeFloat, PositiveInt
from torch import Tensor, nn

from mibci.errors import UserError
from mibci.models.fast_path import full_precision, is_watched, precise, suits_kernels
from mibci.models.kernels.filters import depthwise, fold_norm, signal_moments
from mibci.models.kernels.pooling import window_means, window_moments
from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.norm import batch_affine, filtered_moments, running_affine
from mibci.models.layers.spectral import convolve
from mibci.models.layers.variance import FewSignals, LogVariance
from mibci.models.library.adapter import Kernels, LibraryNetwork, require_multiple
from mibci.models.library.shortcuts import Chain, CpuShortcut, Shortcut, time_padding
from mibci.models.network import Criterion, classes_of
from mibci.models.spec import InputSpec


class FilterBankNetwork(LibraryNetwork):
    """Takes (batch, bands, channels, samples). Without `preprocess.bands`, the signal is the one band."""

    takes_bands = True
    bands_argument: ClassVar[str] = "n_bands"

    def __init__(self, spec: InputSpec, **arguments: Any) -> None:
        # braindecode takes its number of bands from a filter layer, which is built only to be replaced.
        bands = [(4.0 + 4 * (index % 9), 8.0 + 4 * (index % 9)) for index in range(spec.n_bands or 1)]
        super().__init__(spec, sfreq=250.0, **{self.bands_argument: bands}, **arguments)
        self.net.spectral_filtering = nn.Unflatten(1, (len(bands), spec.n_channels))

    def forward(self, x: Tensor) -> Tensor:
        return self.net(x.flatten(1, -2))


def _log_variance(window: int) -> LogVariance:
    return LogVariance(window, unbiased=True, floor=1e-6, ceiling=1e6)


class FBCNet(FilterBankNetwork):
    """Spatial filters per band, and their log-variance in a few windows."""

    library_name = "FBCNet"
    stage_paths: ClassVar = {"Log-variance of spatial filters": "flatten_layer"}

    def __init__(self, spec: InputSpec, *, filters: PositiveInt = 32, windows: PositiveInt = 4) -> None:
        spec.require_samples(f"FBCNet with model.windows={windows}", 2 * windows)
        super().__init__(spec, n_filters_spat=filters, stride_factor=windows)
        self.net = BandPower(self.net)


class BandPower(Shortcut):
    """FBCNet. The batch norm's statistics follow from each band's covariance between electrodes.

    Filter and norm are then one matrix product.
    """

    def __init__(self, block: Any) -> None:
        super().__init__(block)
        self.log_variance = _log_variance(block.n_times_padded // block.stride_factor)

    def shortcut(self, x: Tensor) -> Tensor:
        block, window = self.block, self.log_variance.window
        convolution, norm, _ = block.spatial_conv
        bands = precise(block.spectral_filtering(x))
        filters = convolution.weight.view(bands.shape[1], -1, bands.shape[2])
        if block.n_times_padded == x.shape[-1] and FewSignals.suit(bands, window):
            squares = FewSignals(bands, window).squares(
                filters, convolution.bias.view(filters.shape[:2]), norm
            )
            powers = self.log_variance.of_squares(squares)
        else:
            powers = self._band_by_band(bands.unbind(1), filters)
        return block.final_layer(block.flatten_layer(powers))

    def _band_by_band(self, bands: tuple[Tensor, ...], filters: Tensor) -> Tensor:
        convolution, norm, activation = self.block.spatial_conv
        offset, batch = convolution.bias, len(bands[0])
        if norm.training:
            centres = torch.stack([band.mean((0, 2)) for band in bands])
            bands = tuple(band - centre[:, None] for band, centre in zip(bands, centres, strict=True))
            count = batch * bands[0].shape[-1]
            with full_precision(centres):
                grams = torch.stack([(band @ band.mT).sum(0, dtype=torch.float64) for band in bands])
            mean, variance = filtered_moments(filters, centres.double(), grams / count)
            offset = offset + mean.to(offset.dtype)  # what centring took from the maps
            scale, shift = batch_affine(norm, offset, variance, count)
        else:
            scale, shift = running_affine(norm)
        weights = filters * scale.view(len(bands), -1, 1)
        offsets = (shift + scale * offset).view(len(bands), -1, 1)
        powers = []
        for band, weight, offset in zip(bands, weights, offsets, strict=True):
            maps = activation(torch.baddbmm(offset, weight.expand(batch, -1, -1), band))
            powers.append(self.log_variance(self.block.padding_layer(maps)))
        return torch.cat(powers, 1)


class FBMSNet(FilterBankNetwork):
    """FBCNet after temporal convolutions of several lengths, trained with a centre loss."""

    library_name = "FBMSNet"
    stage_paths: ClassVar = {
        "Temporal filters": "mix_conv",
        "Spatial filters": "spatial_conv",
        "Log-variance": "flatten_layer",
    }
    centre_rate: ClassVar = 0.01
    centres: Tensor

    def __init__(
        self,
        spec: InputSpec,
        *,
        filters: PositiveInt = 36,
        depth: PositiveInt = 8,
        kernels: Kernels = (15, 31, 63, 125),
        windows: PositiveInt = 4,
        centre_weight: NonNegativeFloat = 0.0005,
    ) -> None:
        if min(spec.require_bands("FBMSNet"), filters) < len(kernels):
            raise UserError(
                f"FBMSNet shares the {spec.n_bands} bands and {filters} filters out among its {len(kernels)} "
                "kernels. List fewer model.kernels, or more preprocess.bands and model.filters."
            )
        spec.require_samples(f"FBMSNet with model.windows={windows}", 2 * windows)
        super().__init__(
            spec,
            n_filters_spat=filters,
            dilatability=depth,
            kernels_weights=tuple(kernels),
            stride_factor=windows,
            return_features=True,
        )
        self.centre_weight = centre_weight
        self.register_buffer("centres", torch.randn(spec.n_classes, self.net.final_layer.in_features))
        self.net.mix_conv[0] = MixedConvolution(self.net.mix_conv[0])
        self.net.spatial_conv = Chain(self.net.spatial_conv)
        self.net.temporal_layer = _log_variance(self.net.n_times_padded // windows)
        self.net = MixedBandPower(self.net)

    def forward(self, x: Tensor) -> Tensor:
        output = self.net(x.flatten(1, 2))
        return output[0] if isinstance(output, tuple) else output  # traced, it returns the logits alone

    def loss(self, inputs: Sequence[Tensor], labels: Tensor, criterion: Criterion) -> tuple[Tensor, Tensor]:
        """Adds half the squared distance to the class's centre. Centres drift towards their trials."""
        logits, features = self.net(inputs[0].flatten(1, 2))
        offsets = features - self.centres[classes_of(labels)]
        if self.training:
            with torch.no_grad():
                members = classes_of(labels) == torch.arange(len(self.centres), device=labels.device)[:, None]
                pull = members.to(offsets.dtype) @ offsets / (1 + members.sum(1, keepdim=True))
                self.centres.add_(pull, alpha=self.centre_rate)
        return logits, criterion(logits, labels) + self.centre_weight * offsets.square().sum(1).mean() / 2


class MixedConvolution(Shortcut):
    """FBMSNet's temporal convolutions, each over its share of the bands."""

    def shortcut(self, x: Tensor) -> Tensor:
        shares = zip(self.block.convs, x.split(self.block.splits, 1), strict=True)
        return torch.cat(
            [convolve(part, c.weight.flatten(2), None, time_padding(c)) for c, part in shares], 1
        )


class MixedBandPower(Shortcut):
    """FBMSNet. Both batch norms' statistics follow from each temporal map's covariance between electrodes."""

    def shortcut(self, x: Tensor) -> Any:
        block = self.block
        (temporal, first_norm), variance = block.mix_conv, block.temporal_layer
        convolution, norm, _ = block.spatial_conv.layers()
        suited = block.n_times_padded == x.shape[-1] and FewSignals.suit(x, variance.window)
        if not suited or is_watched(block.mix_conv, block.spatial_conv):
            return block.forward(x)
        signals, moments = FewSignals(temporal(block.spectral_filtering(x)), variance.window), None
        if first_norm.training:
            means, covariance = moments = signals.moments()
            within, between = covariance.diagonal(0, 1, 2).mean(1), means.var(1, correction=0)
            scale, shift = batch_affine(
                first_norm, means.mean(1), within + between, signals.count * means.shape[1]
            )
        else:
            scale, shift = running_affine(first_norm)
        filters = convolution.weight.view(len(scale), -1, block.n_chans)
        bias = convolution.bias.view(filters.shape[:2]) + shift[:, None] * filters.sum(-1)
        squares = signals.squares(filters * scale[:, None, None], bias, norm, moments)
        features = block.flatten_layer(variance.of_squares(squares))
        return block.final_layer(features), features


class InteractingPower(CpuShortcut):
    """IFNet's features. The spatial maps and their norm never leave the cache."""

    def shortcut(self, x: Tensor) -> Tensor:
        block = self.block
        watched = is_watched(block.spatial_bn, block.inter_frequency)
        if watched or x.requires_grad or not suits_kernels(x) or block.n_times_padded != x.shape[-1]:
            return block.forward(x)
        mixing = torch.block_diag(*block.spatial_conv.weight.squeeze(2).chunk(block.n_bands))
        if block.spatial_bn.training:
            mixing, shift = fold_norm(mixing, block.spatial_bn, signal_moments(x))
        else:
            scale, shift = running_affine(block.spatial_bn)
            mixing = mixing * scale[:, None]
        bands = []
        for at, (branch, signals) in enumerate(
            zip(block.temporal_convs, x.chunk(block.n_bands, 1), strict=True)
        ):
            (layer, norm), own = branch.layers(), mixing.chunk(block.n_bands)[at].chunk(block.n_bands, 1)[at]
            taps, offset = layer.weight.flatten(1), shift.chunk(block.n_bands)[at]
            bands.append((depthwise(signals, taps, time_padding(layer), mixing=own, shift=offset), norm))
        maps, norm = bands[0]
        if bands[1:]:
            maps, norm = reduce(torch.add, (window_means(band, 1, own) for band, own in bands)), None
        means, variances = window_moments(maps, x.shape[-1] // block.stride_factor, norm, "gelu")
        power = (variances + means.square()).clamp(*block.log_power.clamp_range).log()
        return block.dropout_layer(power.contiguous().unsqueeze(-1))


class IFNet(FilterBankNetwork):
    """Spatial, then temporal filters in each band; the log power of the bands' sum."""

    library_name = "IFNet"
    bands_argument = "bands"
    stage_paths: ClassVar = {
        "Spatial filters": "feature_block.spatial_bn",
        "Band interaction": "feature_block.inter_frequency",
        "Log power": "feature_block",
    }

    def __init__(
        self,
        spec: InputSpec,
        *,
        filters: PositiveInt = 64,
        kernels: Kernels = (63, 31),
        windows: PositiveInt = 8,
        dropout: DropoutRate = 0.5,
    ) -> None:
        n_bands = spec.n_bands or 1
        if len(kernels) < n_bands or not all(kernel % 2 for kernel in kernels):
            raise UserError(f"IFNet needs an odd length in model.kernels for each of its {n_bands} band(s).")
        super().__init__(
            spec,
            n_filters_spat=filters,
            kernel_sizes=tuple(kernels[:n_bands]),
            stride_factor=windows,
            drop_prob=dropout,
        )
        branches = self.net.feature_block.temporal_convs
        for index, branch in enumerate(branches):
            branches[index] = Chain(branch)
        self.net.feature_block = InteractingPower(self.net.feature_block)


class LightConvNet(FilterBankNetwork):
    """Spatial filters over all bands, log-variance per `window` (by default a second), then attention."""

    library_name = "FBLightConvNet"
    stage_paths: ClassVar = {
        "Spatial filters": "spatial_conv",
        "Log-variance": "temporal_layer",
        "Temporal attention": "attn_conv",
    }

    def __init__(
        self,
        spec: InputSpec,
        *,
        filters: PositiveInt = 32,
        heads: PositiveInt = 8,
        window: Annotated[int, Field(ge=2)] | None = None,
    ) -> None:
        require_multiple("model.filters", filters, heads, "model.heads")
        window = window or max(2, min(round(spec.sfreq), spec.n_samples // 2))
        spec.require_samples(f"LightConvNet with model.window={window}", window)
        super().__init__(spec, n_filters_spat=filters, heads=heads, win_len=window)
        self.net.spatial_conv = Chain(self.net.spatial_conv)
        self.net.temporal_layer = nn.Sequential(_log_variance(window), nn.Flatten(2))

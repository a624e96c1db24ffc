"""The purely convolutional baselines."""

import re
from typing import Annotated, ClassVar

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor

from mibci.data.channels import channel_key
from mibci.errors import UserError
from mibci.models.layers.dropout import DropoutRate
from mibci.models.library.adapter import Kernels, LibraryNetwork
from mibci.models.library.shortcuts import Chain
from mibci.models.spec import InputSpec

_LATERAL = re.compile(r"(CB|AF[FP]?|[FCTPOI]{1,3})(\d+)(H?)")
_MIDLINE = 0.006  # metres to either side
_TOLERANCE = 0.02  # metres between an electrode and its partner's mirror image


class EEGNet(LibraryNetwork):
    """Temporal filters, depthwise spatial filters and a separable convolution."""

    library_name = "EEGNet"
    stage_paths: ClassVar = {"Temporal and spatial filters": "drop_1", "Separable convolution": "drop_2"}

    def __init__(
        self,
        spec: InputSpec,
        *,
        filters: PositiveInt = 8,
        depth: PositiveInt = 2,
        pointwise_filters: PositiveInt | None = None,
        kernel: PositiveInt = 64,
        separable_kernel: PositiveInt = 16,
        dropout: DropoutRate = 0.25,
        classifier_max_norm: PositiveFloat | None = None,
    ) -> None:
        super().__init__(
            spec,
            F1=filters,
            D=depth,
            F2=pointwise_filters,
            kernel_length=kernel,
            depthwise_kernel_length=separable_kernel,
            drop_prob=dropout,
            final_layer_with_constraint=classifier_max_norm is not None,
            norm_rate=classifier_max_norm or 0.25,
        )
        self.net.final_layer = Chain(self.net.final_layer)
        self.net = Chain(self.net)


class ShallowConvNet(LibraryNetwork):
    """Temporal and spatial filters, then the logarithm of their pooled power."""

    library_name = "ShallowFBCSPNet"
    stage_paths: ClassVar = {"Temporal and spatial filters": "bnorm", "Log power": "drop"}

    def __init__(
        self,
        spec: InputSpec,
        *,
        filters: PositiveInt = 40,
        kernel: PositiveInt = 25,
        pool: PositiveInt = 75,
        pool_stride: PositiveInt = 15,
        dropout: DropoutRate = 0.5,
    ) -> None:
        spec.require_samples(
            f"ShallowConvNet with model.kernel={kernel}, model.pool={pool}", kernel + pool - 1
        )
        super().__init__(
            spec,
            n_filters_time=filters,
            n_filters_spat=filters,
            filter_time_length=kernel,
            pool_time_length=pool,
            pool_time_stride=pool_stride,
            drop_prob=dropout,
        )
        self.net = Chain(self.net, axis=0)


def _deep_span(kernel: int, pool: int) -> int:
    """The samples that four rounds of convolution and pooling turn into one."""
    return pool**4 + (kernel - 1) * sum(pool**block for block in range(4))


class DeepConvNet(LibraryNetwork):
    """Four blocks of convolution and max pooling, each with twice the filters of the last.

    Unless set, `kernel` and `pool` are the paper's 10 and 3, or 5 and 2 if the trial is too short for those.
    """

    library_name = "Deep4Net"
    stage_paths: ClassVar = {
        "Block 1": "pool_nonlin",
        **{f"Block {n}": f"pool_nonlin_{n}" for n in (2, 3, 4)},
    }

    def __init__(
        self,
        spec: InputSpec,
        *,
        filters: PositiveInt = 25,
        kernel: PositiveInt | None = None,
        pool: PositiveInt | None = None,
        dropout: DropoutRate = 0.5,
    ) -> None:
        fits = spec.n_samples >= _deep_span(kernel or 10, pool or 3)
        kernel, pool = kernel or (10 if fits else 5), pool or (3 if fits else 2)
        spec.require_samples(
            f"DeepConvNet with model.kernel={kernel}, model.pool={pool}", _deep_span(kernel, pool)
        )
        super().__init__(
            spec,
            n_filters_time=filters,
            n_filters_spat=filters,
            filter_time_length=kernel,
            pool_time_length=pool,
            pool_time_stride=pool,
            drop_prob=dropout,
            **{f"n_filters_{block}": filters * 2 ** (block - 1) for block in (2, 3, 4)},
            **{f"filter_length_{block}": kernel for block in (2, 3, 4)},
        )
        self.net = Chain(self.net, axis=0)


class EEGTCNet(LibraryNetwork):
    """EEGNet followed by a causal temporal convolutional network."""

    library_name = "EEGTCNet"
    stage_paths: ClassVar = {"EEGNet": "eegnet_tc", "Temporal network": "tcn_block"}

    def __init__(
        self,
        spec: InputSpec,
        *,
        filters: PositiveInt = 8,
        kernel: PositiveInt = 32,
        dropout: DropoutRate = 0.2,
        tcn_layers: PositiveInt = 2,
        tcn_filters: PositiveInt = 12,
        tcn_kernel: Annotated[int, Field(ge=2)] = 4,
        tcn_dropout: DropoutRate = 0.3,
    ) -> None:
        super().__init__(
            spec,
            filter_1=filters,
            kern_length=kernel,
            drop_prob_eeg=dropout,
            depth=tcn_layers,
            filters=tcn_filters,
            kernel_size=tcn_kernel,
            drop_prob_tcn=tcn_dropout,
        )
        order = (
            *("conv1", "bn1", "activation", "depthwise_conv", "bn2", "activation", "pool1", "drop1"),
            *("separable_conv_depthwise", "separable_conv_pointwise", "bn3", "activation", "pool2", "drop2"),
        )
        self.net.eegnet_tc = Chain(self.net.eegnet_tc, axis=0, order=order)


class SCCNet(LibraryNetwork):
    """Spatial components, spatio-temporal filters of 0.1 s, and their log power over 0.5 s."""

    library_name = "SCCNet"
    stage_paths: ClassVar = {
        "Spatial components": "spatial_batch_norm",
        "Spatio-temporal filters": "batch_norm",
        "Log power": "activation",
    }

    def __init__(
        self,
        spec: InputSpec,
        *,
        components: PositiveInt = 22,
        filters: PositiveInt = 20,
        dropout: DropoutRate = 0.5,
    ) -> None:
        super().__init__(
            spec, n_spatial_filters=components, n_spatial_filters_smooth=filters, drop_prob=dropout
        )


class TSception(LibraryNetwork):
    """Temporal filters of several lengths, then spatial filters over the head and over each hemisphere.

    It is given the left electrodes, then their mirror images; the others are left out. Unless set, the
    kernels are 1/2, 1/4 and 1/8 of a second, or of the whole input if that is shorter or is band power.
    """

    library_name = "TSception"
    stage_paths: ClassVar = {
        "Temporal filters": "batch_temporal_lay",
        "Spatial filters": "batch_spatial_lay",
        "Hidden layer": "dense_layer",
    }
    electrodes: Tensor

    def __init__(
        self,
        spec: InputSpec,
        *,
        filters: PositiveInt = 9,
        spatial_filters: PositiveInt = 6,
        kernels: Kernels | None = None,
        hidden: PositiveInt = 128,
        dropout: DropoutRate = 0.5,
    ) -> None:
        left, right = zip(*mirrored_pairs(spec), strict=True)
        span = spec.n_samples if spec.n_features else min(spec.sfreq, spec.n_samples)
        kernels = kernels or [max(1, int(span / part)) for part in (2, 4, 8)]
        spec.require_samples(f"TSception with model.kernels={list(kernels)}", max(kernels))
        super().__init__(
            spec,
            n_chans=2 * len(left),
            sfreq=1.0,  # so that braindecode's seconds are samples
            inception_windows=tuple(kernels),
            number_filter_temp=filters,
            number_filter_spat=spatial_filters,
            hidden_size=hidden,
            drop_prob=dropout,
        )
        self.register_buffer("electrodes", torch.tensor(left + right))
        for index, block in enumerate(self.net.temporal_blocks):
            self.net.temporal_blocks[index] = Chain(block)
        self.net.spatial_block_1 = Chain(self.net.spatial_block_1)

    def forward(self, x: Tensor) -> Tensor:
        return self.net(x.index_select(1, self.electrodes))


def mirrored_pairs(spec: InputSpec) -> list[tuple[int, int]]:
    """(left, right) indices, in the left electrodes' order: from positions if known, else from names."""
    pairs = _by_name(spec.channels) if spec.positions is None else _by_position(spec.positions)
    if not pairs:
        raise UserError(
            f"TSception compares the hemispheres, but no left/right pair is in {', '.join(spec.channels)}. "
            "Give the channels their 10-05 names, and include a pair such as C3 and C4."
        )
    return pairs


def _by_name(names: tuple[str, ...]) -> list[tuple[int, int]]:
    """An odd number is on the left, and the next even one is its partner."""
    keys = [channel_key(name) for name in names]
    pairs = []
    for index, key in enumerate(keys):
        match = _LATERAL.fullmatch(key)
        if match and int(match[2]) % 2 and (partner := f"{match[1]}{int(match[2]) + 1}{match[3]}") in keys:
            pairs.append((index, keys.index(partner)))
    return pairs


def _by_position(positions: np.ndarray) -> list[tuple[int, int]]:
    """Electrodes that are each other's nearest mirror image."""
    distances = np.linalg.norm(positions[:, None] - positions * [-1, 1, 1], axis=-1)
    nearest = distances.argmin(1)
    return [
        (left, int(right))
        for left, right in enumerate(nearest)
        if positions[left, 0] < -_MIDLINE and nearest[right] == left and distances[left, right] < _TOLERANCE
        if positions[right, 0] > _MIDLINE
    ]

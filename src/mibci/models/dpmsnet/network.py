"""DPMS-Net, from "Enhancing the Capability and Accuracy of Motor Imagery Classification: A Deep Neural
Network-Powered Multifaceted Strategy Model".

Equation numbers are the paper's. B is the batch, F the maps, T the samples and M the variance windows.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from mibci.errors import UserError
from mibci.models.dpmsnet.dynamic import (
    DynamicConvolution,
    DynamicTrunk,
    FrequencyOutput,
    KernelAttention,
    Mixture,
)
from mibci.models.fast_path import FastPath, is_watched, suits_kernels
from mibci.models.kernels.pooling import window_means
from mibci.models.kernels.summaries import summarise
from mibci.models.layers.convolution import ShortConvolution
from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.norm import MapNorm
from mibci.models.layers.variance import LogVariance
from mibci.models.layers.vectorised import ELU, AveragePool
from mibci.models.network import Criterion, Network, TrainingInputs
from mibci.models.spec import InputSpec
from mibci.models.view import View

_COOLING_PER_EPOCH = 3.0


class ChannelAttention(nn.Module):
    """AFCAM: scales each map of (B, F, 1, T) by a gate from a local and a global view of all maps.

    `weighted` names the vector whose term ξ multiplies: equations 7 and 8 have the local one.
    """

    def __init__(self, maps: int, weighted: Literal["local", "global"] = "global") -> None:
        super().__init__()
        self.weighted = weighted
        length = int((math.log2(maps) + 1) / 2) | 1
        self.local = ShortConvolution(1, length)
        self.overall = nn.Linear(maps, maps)
        self.balance = nn.Parameter(torch.tensor(-0.8))
        self.gate = nn.Sigmoid()

    def forward(self, x: Tensor) -> Tensor:
        return x * self.gates(x.mean((2, 3)).unsqueeze(1)).mT.unsqueeze(-1)  # eq. 5 and 9

    def gates(self, means: Tensor) -> Tensor:
        """(B, 1, F) to the same shape."""
        local, overall = self.local(means), self.overall(means)  # eq. 6
        # Eq. 7: the row sums of an outer product are one vector times the sum of the other.
        x3, x4 = local * overall.sum(-1, keepdim=True), overall * local.sum(-1, keepdim=True)
        if self.weighted == "global":
            x3, x4 = x4, x3
        xi = self.balance.sigmoid()
        return self.gate(self.local(xi * x3.sigmoid() + (1 - xi) * x4.sigmoid()))  # eq. 8


class StratifiedConvolution(nn.Sequential):
    """(B, F, 1, T) to (B, F, 1, T / pooling): filters pairs of maps in time, then mixes all maps."""

    def __init__(self, maps: int, length: int, pooling: Sequence[int], mixture: Mixture) -> None:
        super().__init__(
            AveragePool(pooling[0]),
            DynamicConvolution(maps, maps, (1, length), mixture, groups=maps // 2),
            DynamicConvolution(maps, maps, (1, 1), mixture),
            MapNorm(maps),
            ELU(),
            AveragePool(pooling[1]),
        )


class NeuronFocus(nn.Module):
    """NFMM: weights each value of (B, F, 1, T) by how far it stands from its map's mean."""

    def forward(self, x: Tensor) -> Tensor:
        squares = (x - x.mean(-1, keepdim=True)).square()  # eq. 14
        variance = squares.sum(-1, keepdim=True) / max(x.shape[-1] - 1, 1)  # eq. 15
        return x * (squares / (4 * (variance + 1e-4)) + 0.5).sigmoid()  # eq. 16


def _check_sizes(
    temporal_maps: int, spatial_maps: int, lengths: Sequence[int], pooling: Sequence[int]
) -> None:
    if not lengths or any(length % 2 == 0 for length in lengths):
        raise UserError(
            f"model.temporal_lengths must be odd numbers, such as [5,25], and is {list(lengths)}."
        )
    if temporal_maps % len(lengths):
        raise UserError(
            f"model.temporal_maps={temporal_maps} must be a multiple of the {len(lengths)} "
            "model.temporal_lengths, which share the maps equally."
        )
    if spatial_maps % 2:
        raise UserError(f"model.spatial_maps must be even, since maps are paired, and is {spatial_maps}.")
    if len(pooling) != 2:
        raise UserError(f"model.pooling must be two lengths, such as [8,25], and is {list(pooling)}.")


class DPMSNet(Network, FastPath):
    """Dynamic convolutions over space, time and frequency, read out by variance and by convolution.

    conf/model/dpmsnet.yaml describes the settings.
    """

    def __init__(
        self,
        spec: InputSpec,
        *,
        hscm: bool = True,
        fipm: bool = True,
        afcam: bool = True,
        nfmm: bool = True,
        temporal_variance: bool = True,
        dynamic: bool = True,
        kernels: PositiveInt = 4,
        compression: PositiveFloat = 0.25,
        temperature: Annotated[float, Field(ge=1)] = 34.0,
        hscm_height: PositiveInt = 2,
        temporal_lengths: Sequence[PositiveInt] = (5, 25, 45, 65),
        temporal_maps: PositiveInt = 32,
        spatial_maps: PositiveInt = 64,
        variance_windows: PositiveInt = 10,
        stratified_length: PositiveInt = 25,
        pooling: Sequence[PositiveInt] = (8, 25),
        dropout: DropoutRate = 0.4,
        afcam_xi: Literal["local", "global"] = "local",
        fipm_output: FrequencyOutput = "real",
    ) -> None:
        super().__init__(spec)
        spec.refuse_bands("DPMS-Net")
        _check_sizes(temporal_maps, spatial_maps, temporal_lengths, pooling)
        n_windows = variance_windows if temporal_variance else 0
        spec.require_samples("DPMS-Net", max(2 * n_windows, 2 * pooling[0]))
        steps = spec.n_samples // pooling[0]
        pooling = (pooling[0], min(pooling[1], steps))
        mixture = Mixture(kernels if dynamic else 1, compression, temperature)
        self.first_temperature, self.n_windows = temperature, n_windows
        height = hscm_height if hscm else None
        self.trunk = DynamicTrunk(
            spec.n_channels,
            temporal_maps,
            spatial_maps,
            temporal_lengths,
            height,
            fipm_output if fipm else None,
            mixture,
        )
        self.activation = nn.Sequential(MapNorm(spatial_maps), ELU())
        self.afcam = ChannelAttention(spatial_maps, afcam_xi) if afcam else nn.Identity()
        self.stratified = StratifiedConvolution(spatial_maps, stratified_length, pooling, mixture)
        self.variance = LogVariance(spec.n_samples // n_windows, offset=1e-6) if n_windows else None
        self.nfmm = NeuronFocus() if nfmm else nn.Identity()
        self.dropout = nn.Dropout(dropout)
        self.classifier = nn.Linear(spatial_maps * (steps // pooling[1] + n_windows), spec.n_classes)

    def features(self, x: Tensor) -> Tensor:
        """Everything before the dropout."""
        x = self.trunk(x)  # (B, F, 1, T), eq. 1, 2 and 10 to 13
        paths = self._paths_at_once(x) if self._summarises(x) else self._paths(x)
        return self.nfmm(torch.cat(paths, dim=-1)).flatten(1)  # (B, F (T' + M)), eq. 14 to 16

    def _paths(self, x: Tensor) -> list[Tensor]:
        x = self.afcam(self.activation(x))  # (B, F, 1, T), eq. 5 to 9
        paths = [self.stratified(x)]  # (B, F, 1, T')
        if self.variance is not None:
            paths.append(self.variance(x)[..., : self.n_windows])  # (B, F, 1, M), eq. 3 and 4
        return paths

    def _summarises(self, x: Tensor) -> bool:
        return self.fast and suits_kernels(x) and not is_watched(*self.stages().values())

    def _paths_at_once(self, x: Tensor) -> list[Tensor]:
        """AFCAM's gates are constant in time, so they can scale the pooled maps and the variances instead."""
        layers: list[Any] = [self.activation[0], *self.stratified]
        first_norm, first, grouped, pointwise, norm, _, second = layers
        samples, window = x.shape[-1], self.variance.window if self.variance else x.shape[-1]
        sums, squares = summarise(x.squeeze(2).mT, first_norm, first.length, window)
        gates = sums.new_ones(())
        if isinstance(self.afcam, ChannelAttention):
            gates = self.afcam.gates(sums.sum(1, keepdim=True) / samples)
        pooled = sums[:, : samples // first.length] * (gates / first.length)
        mixed = pointwise(grouped(pooled.mT.unsqueeze(2))).squeeze(2)
        paths = [window_means(mixed, second.length, norm, "elu")]
        if self.variance is not None:
            paths.append(self.variance.of_squares(squares[:, : self.n_windows] * gates.square()).mT)
        return [path.unsqueeze(2) for path in paths]

    def forward(self, x: Tensor) -> Tensor:
        return self.classifier(self.dropout(self.features(x)))

    def paired_loss(
        self, inputs: Sequence[Tensor], labels: Tensor, criterion: Criterion
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The two passes differ only from the dropout on, so the fast form computes the features once."""
        features = self.features(*inputs)
        again = features if self.fast else self._features_again(inputs[0])
        first, second = self.classifier(self.dropout(features)), self.classifier(self.dropout(again))
        return first, second, (criterion(first, labels) + criterion(second, labels)) / 2

    def _features_again(self, x: Tensor) -> Tensor:
        """A second pass, whose batch the running statistics must not count twice."""
        norms = [module for module in self.modules() if isinstance(module, MapNorm)]
        for norm in norms:
            norm.track_running_stats = False
        try:
            return self.features(x)
        finally:
            for norm in norms:
                norm.track_running_stats = True

    def end_epoch(self, epochs_done: int, training: TrainingInputs) -> None:
        for module in self.modules():
            if isinstance(module, KernelAttention):
                module.temperature.fill_(max(1.0, self.first_temperature - _COOLING_PER_EPOCH * epochs_done))

    def stages(self) -> dict[str, nn.Module]:
        stages = {
            "Spatial, temporal and frequency convolutions": self.activation,
            "AFCAM": self.afcam,
            "Stratified convolution": self.stratified,
            "Temporal variance": self.variance,
            "NFMM": self.nfmm,
        }
        return {name: m for name, m in stages.items() if m is not None and not isinstance(m, nn.Identity)}

    def _dynamic_layers(self) -> dict[str, nn.Module | None]:
        trunk = self.trunk
        return {
            "horizontal": trunk.horizontal,
            **{f"temporal {i} ({scale.size[1]} samples)": scale for i, scale in enumerate(trunk.scales, 1)},
            "frequency": trunk.frequency and trunk.frequency.convolution,
            "global spatial": trunk.spatial,
            "grouped": self.stratified[1],
            "pointwise": self.stratified[2],
        }

    def views(self, *inputs: Tensor) -> list[View]:
        mixers = {
            name: layer.attention
            for name, layer in self._dynamic_layers().items()
            if isinstance(layer, DynamicConvolution) and layer.attention is not None
        }
        gates = [self.afcam.gate] if isinstance(self.afcam, ChannelAttention) else []
        seen: dict[nn.Module, Tensor] = {}
        hooks = [
            module.register_forward_hook(lambda module, _, output: seen.update({module: output}))
            for module in [*gates, *mixers.values()]
        ]
        try:
            self.features(*inputs)
        finally:
            for hook in hooks:
                hook.remove()
        views = []
        if gates:
            values = seen[gates[0]].squeeze(1).float().numpy(force=True)
            views.append(View("channel_attention", "Channel attention", values, ("trial", "map"), "gate"))
        if mixers:
            values = torch.stack([seen[mixer] for mixer in mixers.values()], dim=1).float().numpy(force=True)
            axes = ("trial", "layer", "kernel")
            views.append(
                View(
                    "kernel_mixing", "Kernel mixing weights", values, axes, "weight", {"layer": tuple(mixers)}
                )
            )
        return views

"""ST-GF, from "ST-GF: Graph-based Fusion of Spatial and Temporal Features for EEG Motor Imagery Decoding".

Equation numbers are the paper's. B is the batch, C the channels, W the windows and L their length.
"""

from typing import Literal

import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor, nn

from mibci.errors import UserError
from mibci.models.fast_path import FastPath, is_watched, suits_kernels
from mibci.models.kernels.pooling import window_means
from mibci.models.layers.dropout import DropoutRate
from mibci.models.layers.graphs import neighbours
from mibci.models.layers.norm import MapNorm
from mibci.models.network import Network, TrainingInputs
from mibci.models.spec import InputSpec
from mibci.models.stgf.layers import ChannelGraph, GraphEncoder, TimeSliceGraph
from mibci.models.view import View


def _starting_adjacency(spec: InputSpec, graph_init: str, distant_weight: float) -> Tensor:
    if graph_init == "neighbours":
        positions = spec.require_positions("ST-GF", "Or set model.graph_init=pearson.")
        return torch.where(torch.as_tensor(neighbours(positions)), 1.0, distant_weight)  # eq. 6
    shape = (spec.n_channels, spec.n_channels)
    return torch.randn(shape) if graph_init == "gaussian" else torch.zeros(shape)


def _channel_correlation(training: TrainingInputs) -> Tensor:
    """Pearson's r of each pair of channels over all training samples; 0 for a flat channel."""
    moments = torch.zeros((), dtype=torch.float64)
    for x, *_ in training():
        rows = nn.functional.pad(x.double(), (0, 0, 0, 1), value=1.0)
        moments = moments + (rows @ rows.mT).sum(0)
    moments = moments / moments[-1, -1]
    covariance = moments[:-1, :-1] - torch.outer(moments[-1, :-1], moments[-1, :-1])
    variance = covariance.diagonal()
    scale = torch.where(variance > 1e-12 * moments.diagonal()[:-1], variance.rsqrt(), 0.0)
    return scale[:, None] * covariance * scale


class STGF(Network, FastPath):
    """A temporal convolution between a learned graph of electrodes and a learned graph of time slices.

    The defaults are the layers of the authors' code. conf/model/stgf.yaml describes the settings.
    """

    def __init__(
        self,
        spec: InputSpec,
        *,
        channel_graph: bool = True,
        time_graph: bool = True,
        graph_init: Literal["neighbours", "pearson", "gaussian"] = "neighbours",
        graph_layers: PositiveInt = 2,
        window: PositiveInt | None = None,
        stride: PositiveInt | None = None,
        maps: PositiveInt = 64,
        kernel_length: PositiveInt = 63,
        dropout: DropoutRate = 0.5,
        depthwise: bool = False,
        graph_transforms: bool = False,
        distant_weight: NonNegativeFloat = 0.1,
        extra_self_loops: bool = True,
    ) -> None:
        super().__init__(spec)
        spec.refuse_bands("ST-GF")
        window = window or max(1, min(round(0.5 * spec.sfreq), spec.n_samples))
        if window > spec.n_samples:
            raise UserError(
                f"model.window={window} exceeds the trial's {spec.n_samples} samples. "
                "Shorten it, or set model.window=null for half a second."
            )
        if kernel_length % 2 == 0:
            raise UserError(
                f"model.kernel_length must be odd, to centre on a sample, and is {kernel_length}."
            )
        self.window, self.stride = window, stride or max(1, round(0.8 * window))
        self.n_windows = (spec.n_samples - window) // self.stride + 1  # eq. 7
        self.graph_init = graph_init
        graph = None
        if channel_graph:
            start = _starting_adjacency(spec, graph_init, distant_weight)
            graph = ChannelGraph(start, graph_layers, window, graph_transforms, extra_self_loops)
        self.encoder = GraphEncoder(graph, spec.n_channels, maps, kernel_length, depthwise)
        self.activation = nn.Sequential(MapNorm(maps), nn.GELU())
        self.time_graph = (
            TimeSliceGraph(self.n_windows, graph_layers, window, graph_transforms) if time_graph else None
        )
        self.dropout = nn.Dropout(dropout)
        self.classifier = nn.Linear(maps * self.n_windows, spec.n_classes)
        nn.init.xavier_uniform_(self.classifier.weight)
        nn.init.zeros_(self.classifier.bias)

    def forward(self, x: Tensor) -> Tensor:
        x = x.unfold(-1, self.window, self.stride).flatten(2)  # (B, C, W L), windows end to end, eq. 7
        x = self.encoder(x)  # (B, maps, W L), eq. 3 and the convolutions
        x = self._slices_at_once(x) if self._summarises(x) else self._slices(x)  # (B, maps, W)
        return self.classifier(self.dropout(x).flatten(1))

    def _slices(self, x: Tensor) -> Tensor:
        x = self.activation(x).unflatten(-1, (self.n_windows, self.window))  # (B, maps, W, L)
        return x.mean(-1) if self.time_graph is None else self.time_graph(x)  # eq. 8 and pooling

    def _summarises(self, x: Tensor) -> bool:
        needs_samples = self.time_graph is not None and self.time_graph.transforms is not None
        return self.fast and suits_kernels(x) and not (needs_samples or is_watched(*self.stages().values()))

    def _slices_at_once(self, x: Tensor) -> Tensor:
        norm = self.activation[0]
        assert isinstance(norm, MapNorm)
        means = window_means(x, self.window, norm, "gelu")
        return means.contiguous() if self.time_graph is None else self.time_graph.of_means(means)

    def initialise(self, training: TrainingInputs) -> None:
        if self.encoder.graph is not None and self.graph_init == "pearson":
            self.encoder.graph.start_from(_channel_correlation(training))

    def stages(self) -> dict[str, nn.Module]:
        stages: dict[str, nn.Module] = {"Spatial and temporal features": self.activation}
        return stages if self.time_graph is None else stages | {"Time-slice graph": self.time_graph}

    def views(self, *inputs: Tensor) -> list[View]:
        views = []
        if self.encoder.graph is not None:
            edges = self.encoder.graph.adjacency().clamp(min=0).numpy(force=True)
            axes = ("channel", "channel")
            views.append(View("channel_graph", "Learned channel graph", edges, axes, "weight", on_head=True))
        if self.time_graph is not None:
            matrix = self.time_graph.matrix().numpy(force=True)
            starts = [i * self.stride / self.spec.sfreq for i in range(self.n_windows)]
            spans = tuple(f"{start:.3g}–{start + self.window / self.spec.sfreq:.3g} s" for start in starts)
            axes = ("time slice", "time slice")
            views.append(
                View("time_slice_graph", "Time-slice graph", matrix, axes, "weight", {axes[0]: spans})
            )
        return views

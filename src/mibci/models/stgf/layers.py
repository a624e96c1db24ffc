"""ST-GF's two graph convolutions, whose adjacency matrices are trained, and the encoder between them."""

from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional

from mibci.models.fast_path import FastPath, may_time, quickest
from mibci.models.kernels.filter_bank import filter_bank, suits_filter_bank
from mibci.models.layers.norm import MapNorm, batch_affine, running_affine
from mibci.models.layers.spectral import fft_convolution

# Below about this many products per output value, the transforms cost more than they save.
_FFT_PRODUCTS = 400


def degree_normalised(adjacency: Tensor) -> Tensor:
    """D^-1/2 A D^-1/2, after negative entries are clipped to zero."""
    adjacency = adjacency * (adjacency >= 0)  # unlike `clamp`, this lets a weight of exactly 0 learn
    scale = adjacency.sum(1).clamp(min=1e-10).rsqrt()
    return scale[:, None] * adjacency * scale


class GraphConvolution(FastPath):
    """Layers of H <- A H on (batch, ..., nodes, features), or of H <- GELU(A H W) if `transformed`."""

    def __init__(self, layers: int, features: int, transformed: bool) -> None:
        super().__init__()
        self.layers = layers
        self.transforms = nn.Parameter(torch.eye(features).repeat(layers, 1, 1)) if transformed else None

    def matrix(self) -> Tensor:
        """A, (nodes, nodes)."""
        raise NotImplementedError

    def forward(self, nodes: Tensor) -> Tensor:
        matrix = self.matrix()
        for layer in range(self.layers):
            nodes = matrix @ nodes
            if self.transforms is not None:
                nodes = functional.gelu(nodes @ self.transforms[layer])
        return nodes


class ChannelGraph(GraphConvolution):
    """CCG (eq. 3) on (batch, channels, windows x samples). Each pair of electrodes has one weight."""

    def __init__(self, start: Tensor, layers: int, window: int, transformed: bool, extra_loops: bool) -> None:
        super().__init__(layers, window, transformed)
        self.channels, self.window, self.extra_loops = len(start), window, extra_loops
        self.edges = nn.Parameter(torch.empty(self.channels * (self.channels - 1) // 2))
        self.start_from(start)

    @torch.no_grad()
    def start_from(self, adjacency: Tensor) -> None:
        self.edges.copy_(adjacency[self._pairs(adjacency.device)])

    def _pairs(self, device: torch.device) -> tuple[Tensor, ...]:
        return torch.tril_indices(self.channels, self.channels, -1, device=device).unbind()

    def adjacency(self) -> Tensor:
        """The pairs' weights as a symmetric matrix with a zero diagonal."""
        lower = self.edges.new_zeros(self.channels, self.channels)
        lower = lower.index_put(self._pairs(lower.device), self.edges)
        return lower + lower.T

    def matrix(self) -> Tensor:
        loops = torch.eye(self.channels, device=self.edges.device)
        matrix = degree_normalised(self.adjacency() + loops)
        return matrix + loops if self.extra_loops else matrix

    def forward(self, x: Tensor) -> Tensor:
        by_window = x.unflatten(-1, (-1, self.window)).transpose(1, 2)
        return super().forward(by_window).transpose(1, 2).flatten(2)


class TimeSliceGraph(GraphConvolution):
    """TSG (eq. 8) and the mean of each slice: (batch, maps, slices, samples) to (batch, maps, slices)."""

    def __init__(self, slices: int, layers: int, window: int, transformed: bool) -> None:
        super().__init__(layers, window, transformed)
        self.edges = nn.Parameter(0.5 + 1.5 * torch.eye(slices))

    def matrix(self) -> Tensor:
        return degree_normalised((self.edges + self.edges.T) / 2)

    def forward(self, slices: Tensor) -> Tensor:
        if self.fast and self.transforms is None:
            return self.of_means(slices.mean(-1))
        return super().forward(slices).mean(-1)

    def of_means(self, means: Tensor) -> Tensor:
        """Without transforms, mixing slices and averaging within them commute."""
        return means.contiguous() @ torch.linalg.matrix_power(self.matrix(), self.layers).T


class GraphEncoder(FastPath):
    """(batch, channels, samples) to (batch, maps, samples).

    Every map that enters the temporal convolution is a weighted sum of the channels plus a constant.
    The fast form folds those weights into the kernel and convolves the channels themselves.
    The batch norm's statistics follow from the channels' covariance.
    """

    def __init__(
        self, graph: ChannelGraph | None, channels: int, maps: int, length: int, depthwise: bool
    ) -> None:
        super().__init__()
        self.graph = graph
        self.pointwise = nn.Conv1d(channels, maps, 1, bias=False)
        nn.init.xavier_uniform_(self.pointwise.weight)
        self.norm = MapNorm(maps)
        self.temporal = LongConvolution(maps, maps, length, groups=maps if depthwise else 1)
        self.folds = channels < maps

    def forward(self, x: Tensor) -> Tensor:
        if self.fast and (self.folds or suits_filter_bank(x)):
            return self._folded(x)
        if self.graph is not None:
            x = self.graph(x)  # (B, C, T), eq. 3
        return self.temporal(self.norm(self.pointwise(x)))  # (B, maps, T)

    def _folded(self, x: Tensor) -> Tensor:
        mixing = self.pointwise.weight.squeeze(-1)  # (maps, C)
        if self.graph is not None and self.graph.transforms is not None:
            x = self.graph(x)
        elif self.graph is not None:
            mixing = mixing @ torch.linalg.matrix_power(self.graph.matrix(), self.graph.layers)
        centre = x.mean((0, 2)) if self.training else x.new_zeros(x.shape[1])
        x = x - centre[:, None]
        if self.training:
            count = x.shape[0] * x.shape[2]
            # In float64, since a map may cancel most of what its channels have in common.
            exact_x, exact_mixing = x.double(), mixing.double()
            covariance = (exact_x @ exact_x.mT).sum(0) / count
            variance = (exact_mixing @ covariance * exact_mixing).sum(1)
            scale, shift = batch_affine(self.norm, exact_mixing @ centre.double(), variance, count)
        else:
            scale, shift = running_affine(self.norm)
        constant = shift + scale * (mixing * centre).sum(1)
        affine = torch.cat([scale[:, None] * mixing, constant[:, None]], dim=1)  # (maps, C + 1)
        kernel = self.temporal.weight
        depthwise = kernel.shape[1] == 1
        folded = affine[:, :, None] * kernel if depthwise else affine.T @ kernel  # (maps, C + 1, length)
        if suits_filter_bank(x):
            signals = functional.pad(x, (0, 0, 0, 1), value=1.0)
            signals = functional.pad(signals, (kernel.shape[-1] // 2,) * 2)
            return filter_bank(signals, folded.permute(2, 1, 0)[None, None]).mT
        # The padding makes the constant's response vary at the edges, but alike for all trials.
        offset = direct_convolution(torch.ones_like(x[:1, :1]), folded[:, -1:])
        return self.temporal(x, folded[:, :-1]).add_(offset)


def direct_convolution(x: Tensor, weight: Tensor) -> Tensor:
    """(batch, inputs, samples) and (outputs, inputs / groups, odd length) to (batch, outputs, samples)."""
    return functional.conv1d(x, weight, padding=weight.shape[-1] // 2, groups=x.shape[1] // weight.shape[1])


_METHODS = {"direct": direct_convolution, "fft": fft_convolution}


def quickest_method(x: Tensor, weight: Tensor) -> str:
    """Timed on copies, so that it works during inference too."""
    with torch.inference_mode(False), torch.enable_grad():
        kernel = weight.detach().clone().requires_grad_()
        forms = {name: partial(method, weight=kernel) for name, method in _METHODS.items()}
        return quickest(forms, x.detach().clone())


class LongConvolution(FastPath):
    """(batch, inputs, samples) to (batch, outputs, samples): an odd kernel, zero padding and no bias.

    The fast form follows a rule on the kernel's shape. On CUDA, unless PyTorch is held to deterministic
    algorithms, it times both methods at first use instead and keeps the winner's name in `choice`.
    """

    def __init__(self, inputs: int, outputs: int, length: int, groups: int = 1) -> None:
        super().__init__()
        self.weight = nn.Parameter(nn.init.xavier_uniform_(torch.empty(outputs, inputs // groups, length)))
        self.choice: str | None = None

    def forward(self, x: Tensor, weight: Tensor | None = None) -> Tensor:
        """`weight` stands in for the layer's own, for a caller that has folded earlier layers into it."""
        weight = self.weight if weight is None else weight
        return _METHODS[self._method(x, weight)](x, weight)

    def _method(self, x: Tensor, weight: Tensor) -> str:
        if not self.fast or weight.shape[1] != x.shape[1]:
            return "direct"
        if may_time(x):
            self.choice = self.choice or quickest_method(x, weight)
            return self.choice
        return "fft" if weight.shape[-1] >= 16 and weight[0].numel() >= _FFT_PRODUCTS else "direct"

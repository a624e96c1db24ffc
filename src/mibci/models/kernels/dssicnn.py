"""The parts of DSSICNN that no other network has."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from mibci.models.kernels.filters import maps_last
from mibci.models.kernels.loading import Loops

_LOOPS = Loops("dssicnn")


class BothFilters(torch.autograd.Function):
    """The two branches' convolutions of (batch, bands, channels, samples), which gets no gradient.

    Each trial is read from memory once. The results are (batch, filters, samples) and (1, batch x channels,
    samples): the second's rows share one norm, and a few channels alone would leave most of a vector empty.
    """

    @staticmethod
    def forward(ctx: Any, x: Tensor, spatial: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        (batch, bands, channels, samples), filters = x.shape, spatial.shape[0]
        if spatial.shape[1:3] != (bands, channels):
            raise RuntimeError(f"Filters of shape {tuple(spatial.shape)} do not fit {tuple(x.shape)}.")
        x, ctx.shapes = x.contiguous().flatten(1, 2), (spatial.shape, weights.shape)
        maps, sums = maps_last(x, batch, filters, samples), maps_last(x, 1, batch * channels, samples)
        matrix = spatial.flatten(1).T.contiguous()
        _LOOPS.filter_bands(
            x,
            matrix,
            weights.view(bands),
            x.new_empty(samples),
            maps.mT,
            sums.mT.view(samples, batch, channels),
        )
        ctx.save_for_backward(x)
        return maps, sums

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, of_maps: Tensor, of_sums: Tensor) -> tuple[None, Tensor, Tensor]:
        (x,), (spatial, weights) = ctx.saved_tensors, ctx.shapes
        results = x.new_zeros(x.shape[1], spatial[0]), x.new_zeros(weights[1])
        given = (
            of_maps.mT.contiguous(),
            of_sums.mT.contiguous().view(x.shape[2], x.shape[0], -1),
            x.new_empty(x.shape[2]),
        )
        _LOOPS.filter_bands_gradients(x, *given, *results)
        return None, results[0].T.contiguous().view(spatial), results[1].view(weights)


class GraphAttention(torch.autograd.Function):
    """`MaskedGATv2`, from its nodes, its graph, its leak and its weights."""

    @staticmethod
    def forward(ctx: Any, nodes: Tensor, graph: Tensor, slope: float, *weights: Tensor) -> Tensor:
        for_source, source_bias, for_target, target_bias, att, bias = weights
        (batch, count, width), nodes, att = nodes.shape, nodes.contiguous(), att[0]
        if width != att.shape[1]:
            raise RuntimeError(f"Attention to {att.shape[1]} features does not fit {width}.")
        links = graph.bool().expand(batch, count, count).contiguous().view(torch.uint8)
        kept = (
            nodes.new_empty(batch, 2, count, att.numel()),
            nodes.new_empty(batch, att.shape[0], count, count),
        )
        y, ctx.slope = torch.empty_like(nodes), slope
        _LOOPS.attend(
            nodes, links, slope, for_source, source_bias, for_target, target_bias, att, bias, *kept, y
        )
        ctx.save_for_backward(nodes, for_source, for_target, att, *kept)
        return y

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Any:
        nodes, for_source, _, att, projected, _ = saved = ctx.saved_tensors
        shapes = (nodes.shape, (2, *for_source.shape), (2, 1, att.numel()), att.shape, (1, att.shape[1]))
        of_nodes, of_linear, of_biases, of_att, of_bias = results = [
            nodes.new_zeros(shape) for shape in shapes
        ]
        room = nodes.new_empty(nodes.shape[1]), torch.zeros_like(projected)
        _LOOPS.attend_gradients(*saved, ctx.slope, gradient.contiguous(), *room, *results)
        of_weights = (of_linear[0], of_biases[0, 0], of_linear[1], of_biases[1, 0], of_att[None], of_bias[0])
        return of_nodes, None, None, *of_weights


class GatedAggregation(torch.autograd.Function):
    """ACSIM and ASDTA of (batch, maps, windows), with (1, 2, length) taps and (maps, windows) shares."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, taps: Tensor, shares: Tensor) -> Tensor:
        batch, maps, windows = x.shape
        kept, y = x.new_zeros(batch, 4, maps + taps.shape[2] - 1), x.new_empty(batch, maps)
        operands = x.mT.contiguous(), taps[0], shares.expand(maps, windows).T.contiguous(), kept
        _LOOPS.gate(*operands, y)
        ctx.save_for_backward(*operands)
        return y

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        x, taps, shares, kept = ctx.saved_tensors
        of_x, of_taps, of_shares = torch.empty_like(x), torch.zeros_like(taps), torch.zeros_like(shares)
        _LOOPS.gate_gradients(
            x, taps, shares, kept, gradient.contiguous(), x.new_zeros(kept.shape[2]), of_x, of_taps, of_shares
        )
        return of_x.mT, of_taps[None], of_shares.T

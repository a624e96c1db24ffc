"""The scores, softmax and weighted sums of graph attention in one pass, which keeps no edge's weight."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from mibci.models.kernels.loading import Loops
from mibci.models.kernels.target import ROWS, lanes

_LOOPS = Loops("graph_attention")


def graph_attention(h: Tensor, target: Tensor, source: Tensor, log_graph: Tensor, slope: float) -> Tensor:
    """(batch, nodes, heads x width) to the same shape, as in `GraphAttention`. The graph is fixed."""
    probes = torch.stack([target, source])
    return _Attention.apply(h.flatten(1).contiguous(), probes, log_graph.contiguous(), slope).view(h.shape)


def _room(x: Tensor, nodes: int, tiles: int) -> list[Tensor]:
    return [*x.new_zeros(tiles, x.shape[1] + ROWS, lanes()), x.new_empty(6, nodes, lanes())]


class _Attention(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, probes: Tensor, log_graph: Tensor, slope: float) -> Tensor:
        ctx.save_for_backward(x, probes, log_graph)
        ctx.slope, y = slope, torch.empty_like(x)
        _LOOPS.attend(x, probes, log_graph, slope, y, *_room(x, len(log_graph), 2))
        return y

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None, None]:
        x, probes, log_graph = ctx.saved_tensors
        gradients, room = (torch.empty_like(x), torch.zeros_like(probes)), _room(x, len(log_graph), 3)
        _LOOPS.learn(x, probes, log_graph, ctx.slope, gradient.contiguous(), *gradients, *room)
        return *gradients, None, None

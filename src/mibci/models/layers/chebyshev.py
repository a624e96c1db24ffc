"""Chebyshev graph convolution on a learned, dense graph."""

import torch
from torch import Tensor, nn


def degree_normalised(adjacency: Tensor, epsilon: float = 0.0) -> Tensor:
    """A_uv / (r_u r_v), where r is the root of the row sum plus `epsilon`. An empty row gives zeros."""
    degree = adjacency.sum(1)
    inverse_root = (degree > 0) / (degree.clamp_min(1e-12).sqrt() + epsilon)
    return inverse_root[:, None] * adjacency * inverse_root


class Chebyshev(nn.Module):
    """(..., nodes, features) to (..., nodes, outputs): the sum of T_k(operator) x W_k over k < `terms`."""

    def __init__(self, features: int, outputs: int, terms: int, *, bias: bool) -> None:
        super().__init__()
        self.terms = terms
        self.linear = nn.Linear(terms * features, outputs, bias=bias)

    def forward(self, x: Tensor, operator: Tensor) -> Tensor:
        series = [x, operator @ x]
        while len(series) < self.terms:
            series.append(2 * (operator @ series[-1]) - series[-2])
        return self.linear(torch.cat(series[: self.terms], -1))

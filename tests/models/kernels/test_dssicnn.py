import copy

import pytest
import torch
from torch.nn import functional

from mibci.models.dssicnn.network import CrossSpectralAttention, MaskedGATv2
from mibci.models.kernels.dssicnn import BothFilters, GatedAggregation
from tests.models.checks import assert_equals_formula, perturbed, seeded  # noqa: F401


@pytest.mark.parametrize("shape", [(3, 9, 22, 101), (1, 1, 1, 1)])
def test_both_filters(shape):
    def plain(x, spatial, weights):
        return torch.cat([functional.conv2d(x, weight).flatten() for weight in (spatial, weights)])

    operands = torch.randn(shape), torch.randn(53, *shape[1:3], 1), torch.randn(1, shape[1], 1, 1)
    assert_equals_formula(
        lambda *given: torch.cat([y.flatten() for y in BothFilters.apply(*given)]),
        plain,
        *operands,
        frozen=[0],
    )


@pytest.mark.parametrize(
    ("nodes", "width", "heads", "size"), [(22, 4, 1, 1), (1, 1, 2, 1), (35, 19, 3, 1), (5, 3, 2, 50)]
)
def test_graph_attention(nodes, width, heads, size):
    layer, graph = perturbed(MaskedGATv2(width, heads)), torch.rand(3, nodes, nodes) < 0.3
    twin, x = copy.deepcopy(layer).double(), size * torch.randn(3, nodes, width)
    assert "GraphAttention" in layer(x, graph).grad_fn.name()
    assert_equals_formula(
        lambda x: layer(x, graph), lambda x: twin(x, graph), x, modules=[layer, twin], tolerance=1e-4
    )


@pytest.mark.parametrize(("maps", "windows", "length"), [(64, 4, 5), (1, 1, 1), (19, 7, 41)])
def test_gated_aggregation_with_tied_maxima(maps, windows, length):
    def plain(x, taps, shares):
        gated = torch.func.functional_call(CrossSpectralAttention(length), {"correlation.weight": taps}, x)
        return (gated * shares).sum(-1)

    operands = torch.randn(3, maps, windows).round(), torch.randn(1, 2, length), torch.rand(maps, windows)
    assert_equals_formula(GatedAggregation.apply, plain, *operands)

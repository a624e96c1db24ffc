"""The kernels of DPMS-Net, ST-GF and MFF-DANet against their formulas in float64, at awkward sizes."""

import copy

import pytest
import torch
from torch import nn
from torch.nn import functional

from mibci.models.dpmsnet import DPMSNet
from mibci.models.kernels.filter_bank import filter_bank
from mibci.models.kernels.summaries import summarise
from mibci.models.kernels.trial_filters import filter_pairs, filtered_power, linear_each
from mibci.models.layers.graphs import GraphAttention
from mibci.models.mffdanet import MFFDANet
from mibci.models.mffdanet.multi_scale_features import MultiScaleFeatures
from mibci.models.stgf import STGF
from tests.models.checks import perturbed, seeded  # noqa: F401
from tests.models.specs import make_inputs, make_spec


def assert_alike(found, expected, found_leaves, expected_leaves, tolerance=2e-5):
    weights = torch.randn(expected.shape)
    ours = torch.autograd.grad((found * weights).sum(), found_leaves)
    exact = torch.autograd.grad((expected * weights).sum(), expected_leaves)
    for index, (a, b) in enumerate(zip([found, *ours], [expected, *exact], strict=True)):
        assert a.shape == b.shape
        assert (a - b).abs().max() <= tolerance * b.abs().max() + 1e-7, index


def assert_follows(kernel, formula, *shapes, **more):
    leaves = [torch.randn(shape, requires_grad=True) for shape in shapes]
    assert_alike(kernel(*leaves), formula(*(x.double() for x in leaves)), leaves, leaves, **more)


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize(
    ("batch", "sets", "signals", "taps", "steps", "maps"),
    [(3, 2, 3, 65, 400, 70), (2, 1, 19, 8, 57, 5), (1, 1, 1, 1, 1, 1), (2, 1, 2, 131, 30, 33)],
)
def test_filter_bank(shared, batch, sets, signals, taps, steps, maps):
    x = torch.randn(batch, sets * signals, steps + taps - 1)

    def formula(kernels, bias):
        windows = x.double().unfold(-1, taps, 1).unflatten(1, (sets, signals))
        y = torch.einsum("bnctl,bnlco->bto", windows, kernels.expand(batch, -1, -1, -1, -1))
        return y + bias[:, torch.arange(steps).clamp(max=1)]

    shapes = (1 if shared else batch, sets, taps, signals, maps), (batch, min(steps, 2), maps)
    assert_follows(lambda *leaves: filter_bank(x, *leaves), formula, *shapes)


@pytest.mark.parametrize(("samples", "taps", "maps"), [(21, 25, 34), (9, 4, 2), (1, 1, 6)])
def test_filter_pairs(samples, taps, maps):
    def formula(x, kernels):
        sides = torch.stack([x, x[..., torch.arange(maps) ^ 1]], 1)
        windows = functional.pad(sides, (0, 0, (taps - 1) // 2, taps // 2)).unfold(2, taps, 1)
        return torch.einsum("bstml,bslm->btm", windows, kernels)

    assert_follows(filter_pairs, formula, (2, samples, maps), (2, 2, taps, maps))


@pytest.mark.parametrize(("rows", "inputs", "outputs"), [(65, 32, 70), (1, 1, 1), (9, 3, 5)])
def test_linear_each(rows, inputs, outputs):
    shapes = (2, 3, inputs, rows), (2, 3, outputs, inputs)
    assert_follows(lambda x, w: linear_each(x.mT, w), lambda x, w: x.mT @ w.mT, *shapes)


def power(x, taps):
    windows = functional.pad(x, (taps.shape[-1] // 2,) * 2).unfold(-1, taps.shape[-1], 1)
    return (windows @ taps[:, None].mT).square().mean((1, 2))


@pytest.mark.parametrize(("samples", "length"), [(300, 65), (20, 65), (17, 1), (40, 7)])
def test_filtered_power(samples, length):
    assert_follows(filtered_power, power, (2, 3, samples), (2, 5, length))


def test_filtered_power_of_a_filter_that_rejects_nearly_all():
    x = 1000 * torch.sin(torch.pi * torch.arange(1, 501) / 501)[None, None] + torch.randn(1, 1, 500) / 100
    taps = torch.tensor([[[1.0, -2.0, 1.0]]])
    torch.testing.assert_close(filtered_power(x, taps), power(x.double(), taps.double()), rtol=1e-5, atol=0)


@pytest.mark.parametrize("training", [True, False])
@pytest.mark.parametrize(("pool", "window"), [(8, 37), (25, 100), (1, 2)])
def test_summary(training, pool, window):
    norm, x = perturbed(nn.BatchNorm1d(19)).train(training), torch.randn(3, 100, 19) * 3 + 20 * training
    twin, x = copy.deepcopy(norm).double(), x.requires_grad_()
    y = functional.elu(twin(x.double().mT)).mT
    sums = [run.sum(1) for run in y.split(pool, 1)]
    squares = [run.var(1, correction=0) * run.shape[1] for run in y.split(window, 1)]
    found = torch.cat(summarise(x, norm, pool, window), 1)
    assert_alike(found, torch.stack(sums + squares, 1), [x, *norm.parameters()], [x, *twin.parameters()])
    torch.testing.assert_close(
        list(norm.buffers()), list(twin.buffers()), check_dtype=False, rtol=1e-5, atol=0
    )


@pytest.mark.parametrize(("kernels", "maps", "shape"), [((3, 7, 15), 3, (7, 5, 43)), ((1, 17), 2, (1, 1, 5))])
def test_residual_scales(kernels, maps, shape):
    layer, x = perturbed(MultiScaleFeatures(kernels, maps)), torch.randn(shape)
    twin = copy.deepcopy(layer).double()
    assert_alike(layer(x), twin(x.double()), list(layer.parameters()), list(twin.parameters()), 1e-4)


@pytest.mark.parametrize(("batch", "nodes", "heads", "width"), [(35, 6, 4, 8), (2, 3, 2, 11), (3, 4, 1, 1)])
def test_graph_attention_with_missing_edges(batch, nodes, heads, width):
    layer, x = perturbed(GraphAttention(5, heads, width)), torch.randn(batch, nodes, 5, requires_grad=True)
    twin, graph = copy.deepcopy(layer).double(), torch.rand(nodes, nodes).triu()
    leaves = ([x, *module.parameters()] for module in (layer, twin))
    assert_alike(layer(x, graph), twin(x.double(), graph.double()), *leaves, 1e-4)


@pytest.mark.parametrize(
    ("network", "expected"),
    [
        (DPMSNet, {"_FilterBank", "_Summarise", "_Pairs", "_Energy", "_Linear", "_Pool"}),
        (STGF, {"_FilterBank", "_Pool"}),
        (MFFDANet, {"_Scales", "_Attention"}),
    ],
)
@pytest.mark.parametrize("channels", [3, 64])
def test_networks_use_their_kernels(network, expected, channels):
    spec = make_spec(channels, 161)
    nodes, seen = [network(spec)(*make_inputs(spec, 2)).grad_fn], set()
    for node in nodes:
        if node is not None and node not in seen:
            seen.add(node)
            nodes += [earlier for earlier, _ in node.next_functions]
    assert expected <= {node.name().removesuffix("Backward") for node in seen}


@pytest.mark.parametrize("nodes", [2, 5])
def test_a_graph_of_another_size_is_refused(nodes):
    """A loop checks no index."""
    with pytest.raises(RuntimeError, match="must match the size"):
        GraphAttention(3, 2, 2)(torch.randn(2, nodes, 3), torch.ones(4, 4))

import time

import numpy as np
import pytest
import torch
from torch.nn import functional

from mibci.errors import UserError
from mibci.models.fast_path import timed_choices
from mibci.models.layers.graphs import neighbours
from mibci.models.layers.spectral import fft_convolution
from mibci.models.stgf import layers
from mibci.models.stgf.layers import LongConvolution, TimeSliceGraph, quickest_method
from mibci.models.stgf.network import STGF
from tests.models.checks import (
    assert_fast_is_exact,
    assert_setting_matters,
    assert_stages_run,
    count_parameters,
    perturbed,
    seeded,  # noqa: F401
)
from tests.models.specs import assert_fast_equals_plain, make_inputs, make_spec

SPEC = make_spec(8, 110, sfreq=50.0)


def normalised(adjacency):
    adjacency = np.maximum(adjacency, 0)
    root = np.diag(adjacency.sum(1) ** -0.5)
    return root @ adjacency @ root


@pytest.mark.parametrize(("settings", "count"), [({}, 262_332), ({"depthwise": True}, 8_316)])
def test_parameter_count(settings, count):
    assert count_parameters(STGF(make_spec(), **settings)) == count


def test_neighbours_on_2a_touch_by_side_or_corner():
    rows = [[3], range(1, 6), range(7), range(1, 6), range(2, 5), [3]]
    grid = np.array([(row, column) for row, columns in enumerate(rows) for column in columns])
    touching = np.abs(grid[:, None] - grid).max(-1) == 1
    assert touching.sum() == 2 * 61
    np.testing.assert_array_equal(neighbours(make_spec().positions), touching)
    start = STGF(make_spec()).encoder.graph.adjacency().detach()
    np.testing.assert_allclose(start, np.where(touching, 1, 0.1) * (1 - np.eye(22)), rtol=1e-6)


def test_neighbours_on_other_montages():
    assert neighbours(make_spec(3).positions).astype(int).tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    assert neighbours(make_spec(1).positions).tolist() == [[False]]
    degrees = neighbours(make_spec(64).positions).sum(1)
    assert degrees.min() >= 1
    assert degrees.max() <= 10


def test_pearson_start_pools_the_training_batches():
    x = torch.randn(8, 8) @ torch.randn(9, 8, 110) + 50
    x[:, 7] = 0.3
    network = STGF(SPEC, graph_init="pearson")
    network.initialise(lambda: ((batch,) for batch in x.split(4)))
    expected = np.zeros((8, 8))
    expected[:7, :7] = np.corrcoef(x[:, :7].transpose(0, 1).flatten(1)) - np.eye(7)
    np.testing.assert_allclose(network.encoder.graph.adjacency().detach(), expected, atol=1e-5)


def test_the_three_starts_differ():
    networks = [STGF(SPEC, graph_init=name) for name in ("neighbours", "pearson", "gaussian")]
    for network in networks:
        network.initialise(lambda: iter([make_inputs(SPEC)]))
    assert len({tuple(network.encoder.graph.edges.tolist()) for network in networks}) == 3


def test_forward_follows_equations_3_7_and_8():
    network = perturbed(STGF(SPEC)).double().eval()
    x = make_inputs(SPEC)[0].double()
    encoder, time_edges = network.encoder, network.time_graph.edges.detach().numpy()
    channels = torch.tensor(normalised(encoder.graph.adjacency().detach().numpy() + np.eye(8)) + np.eye(8))
    slices = torch.tensor(normalised((time_edges + time_edges.T) / 2))
    maps = channels @ channels @ torch.cat([x[..., start : start + 25] for start in (0, 20, 40, 60, 80)], -1)
    maps = functional.conv1d(encoder.norm(encoder.pointwise(maps)), encoder.temporal.weight, padding="same")
    maps = functional.gelu(network.activation[0](maps)).view(4, 64, 5, 25)
    pooled = torch.einsum("vw,bmwl->bmv", slices @ slices, maps) / 25
    torch.testing.assert_close(network(x), network.classifier(pooled.flatten(1)))


def test_graph_transforms_add_the_papers_weights_and_activation():
    layer, x = perturbed(TimeSliceGraph(3, 2, 5, transformed=True)), torch.randn(2, 4, 3, 5)
    first, second = layer.transforms
    hidden = functional.gelu(layer.matrix() @ x @ first)
    torch.testing.assert_close(layer(x), functional.gelu(layer.matrix() @ hidden @ second).mean(-1))


def test_zero_weights_of_distant_pairs_can_grow():
    network = STGF(SPEC, distant_weight=0.0)
    network(*make_inputs(SPEC)).square().sum().backward()
    edges = network.encoder.graph.edges
    assert edges.grad[edges == 0].abs().min() > 0


@pytest.mark.parametrize(
    "settings",
    [{}, {"kernel_length": 9}, {"depthwise": True}, {"graph_transforms": True}, {"maps": 8}],
    ids=str,
)
def test_fast_equals_plain(settings):
    assert_fast_is_exact(STGF(SPEC, **{"maps": 12} | settings))


@pytest.mark.parametrize(
    "settings",
    [
        {"channel_graph": False},
        {"time_graph": False},
        {"graph_layers": 1},
        {"stride": 21},
        {"depthwise": True},
        {"graph_transforms": True},
        {"extra_self_loops": False},
    ],
    ids=str,
)
def test_each_setting_changes_the_network(settings):
    assert_setting_matters(STGF, SPEC, settings)


@pytest.mark.parametrize(
    ("more", "settings", "named"),
    [
        ({"positions": None}, {}, "model.graph_init=pearson"),
        ({"n_bands": 2}, {}, "preprocess.bands"),
        ({}, {"window": 1001}, "model.window"),
        ({}, {"kernel_length": 64}, "model.kernel_length"),
    ],
)
def test_refusals_name_the_setting(more, settings, named):
    with pytest.raises(UserError, match=named):
        STGF(make_spec(3, **more), **settings)


def test_views_and_stages():
    network = STGF(make_spec(3)).eval()
    channels, slices = network.views(*make_inputs(network.spec))
    np.testing.assert_allclose(channels.values, [[0, 1, 0.1], [1, 0, 1], [0.1, 1, 0]], rtol=1e-6)
    np.testing.assert_allclose(slices.values, (0.5 + 1.5 * np.eye(9)) / 6, rtol=1e-5)
    assert slices.ticks["time slice"][-1] == "3.2–3.7 s"
    assert_stages_run(STGF(SPEC), 2)


def test_a_long_convolution_equals_its_plain_form_and_the_cpu_times_nothing():
    layer, x = LongConvolution(16, 4, 63), torch.randn(2, 16, 300)
    assert_fast_equals_plain(layer, (x,), tolerance=1e-5)
    assert torch.equal(layer(x), fft_convolution(x, layer.weight))
    assert timed_choices(layer) == {}


@pytest.mark.parametrize(("slow", "quick"), [("direct", "fft"), ("fft", "direct")])
def test_timing_picks_the_quicker_method_even_during_inference(monkeypatch, slow, quick):
    clock, method = [0.0], layers._METHODS[slow]

    def delayed(x, weight):
        clock[0] += 1
        return method(x, weight)

    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    monkeypatch.setitem(layers._METHODS, slow, delayed)
    with torch.inference_mode():
        assert quickest_method(torch.randn(2, 3, 40), torch.randn(4, 3, 17)) == quick

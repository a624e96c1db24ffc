import numpy as np
import pytest
import torch
from torch.nn import functional

from mibci.errors import UserError
from mibci.models.dssicnn.network import DSSICNN, CrossSpectralAttention, MaskedGATv2, TemporalAggregation
from mibci.models.fast_path import use_fast_paths
from tests.models.checks import (
    assert_fast_is_exact,
    assert_setting_matters,
    assert_stages_run,
    count_parameters,
    seeded,  # noqa: F401
)
from tests.models.specs import make_inputs, make_spec


def bank_spec(n_channels=5, n_samples=120, sfreq=40.0, **more):
    return make_spec(n_channels, n_samples, sfreq=sfreq, **{"n_bands": 3, "has_graph": True} | more)


def test_parameter_count_is_the_papers():
    assert count_parameters(DSSICNN(make_spec(n_bands=9, has_graph=True))) == 13_458


def test_branches_follow_equations_3_to_9():
    spec = bank_spec()
    x, graph = make_inputs(spec)
    network = DSSICNN(spec, acsim=False, asdta=False, dropout=0.0)

    def log_variance(maps):
        return functional.elu(maps).unflatten(-1, (3, 40)).var(-1, correction=0).log()

    def standardised(values, dims):
        variance, mean = torch.var_mean(values, dims, correction=0, keepdim=True)
        return (values - mean) / (variance + 1e-5).sqrt()

    filtered = torch.einsum("mfc,bfct->bmt", network.spatial.convolution.weight[..., 0], x)
    fused = torch.einsum("f,bfct->bct", network.guidance.band_fusion.convolution.weight.flatten(), x)
    nodes = network.guidance.attention(log_variance(standardised(fused, (0, 1, 2))), graph)
    guidance = functional.elu(standardised(nodes, (0, 1)) / spec.n_channels).sum(1)
    features = log_variance(standardised(filtered, (0, 2))) + guidance[:, None]
    torch.testing.assert_close(network(x, graph), network.classifier(features.mean(-1)), atol=1e-4, rtol=0)


@pytest.mark.parametrize("fast", [True, False])
def test_graph_attention_follows_equation_7(fast):
    layer = MaskedGATv2(3, heads=2)
    use_fast_paths(layer, fast)
    gat = layer.convolution
    nodes = torch.randn(2, 4, 3)
    graph = torch.zeros(2, 4, 4, dtype=torch.bool)
    graph[0, 0, 1] = graph[0, 0, 3] = graph[1, 2, 0] = True
    expected = torch.zeros(2, 4, 3)
    source, target = gat.lin_l(nodes).view(2, 4, 2, 3), gat.lin_r(nodes).view(2, 4, 2, 3)
    for b, i, head in np.ndindex(2, 4, 2):
        heard = source[b, [j for j in range(4) if j == i or graph[b, i, j]], head]
        scores = functional.leaky_relu(target[b, i, head] + heard, 0.2) @ gat.att[0, head]
        expected[b, i] += scores.softmax(0) @ heard / 2
    torch.testing.assert_close(layer(nodes, graph), expected + gat.bias)


@pytest.mark.parametrize(("features", "heads"), [(4, 1), (1, 1), (5, 3), (40, 2)])
def test_a_seed_gives_graph_attention_the_weights_of_torch_geometric(features, heads):
    from torch_geometric.nn import GATv2Conv

    def drawn(make):
        torch.manual_seed(3)
        return [(name, weight.tolist()) for name, weight in make().named_parameters()], torch.rand(1).item()

    theirs = drawn(lambda: GATv2Conv(features, features, heads=heads, concat=False))
    assert drawn(lambda: MaskedGATv2(features, heads).convolution) == theirs


def test_acsim_follows_equations_10_to_15():
    layer, x = CrossSpectralAttention(5), torch.randn(1, 8, 4)
    for_maxima, for_means = layer.correlation.weight[0].detach().numpy()
    maps = x[0].numpy()
    context = np.correlate(maps.max(1), for_maxima, "same") + np.correlate(maps.mean(1), for_means, "same")
    np.testing.assert_allclose(layer(x)[0].detach(), maps / (1 + np.exp(-context[:, None])), atol=1e-6)


def test_asdta_follows_equations_16_and_17():
    layer = TemporalAggregation(2, 2, learned=True)
    layer.scores.data = torch.tensor([[1.0, 3.0], [1.0, 1.0]]).log()
    assert layer(torch.tensor([[[4.0, 8.0], [4.0, 8.0]]]))[0].tolist() == pytest.approx([7.0, 6.0])


@pytest.mark.parametrize(
    "settings",
    [{}, {"heads": 3, "window": 50}, {"filters": 8, "acsim_length": 9}, {"filters": 1, "window": 6}],
)
def test_fast_equals_plain(settings):
    assert_fast_is_exact(DSSICNN(bank_spec(), **settings))


@pytest.mark.parametrize(
    "settings",
    [{"spatial_guidance": False}, {"acsim": False}, {"asdta": False}, {"filters": 16}, {"window": 20}],
    ids=str,
)
def test_each_setting_changes_the_network(settings):
    assert_setting_matters(DSSICNN, bank_spec(), settings)


def test_the_graph_changes_the_output():
    network, (x, graph) = DSSICNN(bank_spec()).eval(), make_inputs(bank_spec())
    assert not torch.allclose(network(x, graph), network(x, torch.zeros_like(graph)))


def test_max_norm_shrinks_only_the_long_filters():
    network = DSSICNN(bank_spec())
    weight = network.spatial.convolution.weight
    weight.data[0] *= 100
    before = weight.detach().clone()
    network.constrain()
    torch.testing.assert_close(weight[0], 2 * before[0] / before[0].norm())
    assert torch.equal(weight[1:], before[1:])


@pytest.mark.parametrize(("sfreq", "n_samples", "window"), [(250, 1000, 250), (160, 640, 160), (250, 90, 90)])
def test_the_window_is_a_second_or_the_whole_trial(sfreq, n_samples, window):
    assert DSSICNN(bank_spec(3, n_samples, sfreq)).window == window


@pytest.mark.parametrize(
    ("more", "settings", "named"),
    [
        ({"n_bands": None}, {}, "preprocess.bands"),
        ({"has_graph": False}, {}, "preprocess.graph_edges"),
        ({}, {"window": 121}, "model.window"),
        ({}, {"acsim_length": 4}, "model.acsim_length"),
    ],
)
def test_refusals_name_the_setting(more, settings, named):
    with pytest.raises(UserError, match=named):
        DSSICNN(bank_spec(**more), **settings)


def test_views_and_stages():
    network = DSSICNN(bank_spec()).eval()
    filters, attention = network.views(*make_inputs(network.spec))
    assert filters.values.shape == (64, 3, 5)
    np.testing.assert_allclose(attention.values.sum(1), 1, rtol=1e-6)
    assert attention.ticks == {"time window": ("0–1 s", "1–2 s", "2–3 s")}
    assert_stages_run(network, 4)

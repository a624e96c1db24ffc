import itertools

import numpy as np
import pytest
import torch
from safetensors.torch import load_file, save_file
from torch.nn import functional

from mibci.errors import UserError
from mibci.models.fast_path import use_fast_paths
from mibci.models.layers.graphs import GraphAttention, prior_graph
from mibci.models.mffdanet.multi_scale_features import MultiScaleFeatures
from mibci.models.mffdanet.network import MFFDANet
from tests.models.specs import assert_fast_equals_plain, make_inputs, make_spec

SPEC = make_spec(5, 40, 4, 160.0)
(WINDOWS,) = make_inputs(SPEC, 7)


def build(spec=SPEC, **settings):
    torch.manual_seed(0)
    return MFFDANet(spec, **settings).eval()


@torch.no_grad()
def after_epochs(network, epochs):
    for done in range(1, epochs + 1):
        network.end_epoch(done, lambda: ((batch,) for batch in WINDOWS.split(3)))
    return network


def with_random_weights(module):
    torch.manual_seed(0)
    for parameter in module.parameters():
        torch.nn.init.normal_(parameter, std=0.4)
    return module


def test_size_on_physionet():
    assert sum(p.numel() for p in build(make_spec(64, 160)).parameters()) == 19_458


@pytest.mark.parametrize("fast", [True, False])
def test_features_are_equations_1_to_5(fast):
    module, x = with_random_weights(MultiScaleFeatures([3, 7], 2)), torch.randn(2, 3, 21)
    use_fast_paths(module, fast)

    def filtered(convolution, maps):
        length = convolution.weight.shape[-1]
        windows = functional.pad(maps, (length // 2, length // 2)).unfold(-1, length, 1)
        return torch.einsum("itk,oik->ot", windows, convolution.weight) + convolution.bias[:, None]

    def activated(maps):
        return maps.maximum(maps / 4)

    output = module(x)
    for trial, channel in itertools.product(range(2), range(3)):
        maps = []
        for scale in module.scales:
            first = activated(filtered(scale.first, x[trial, channel, None]))
            maps += activated(filtered(scale.third, activated(filtered(scale.second, first))) + first)
        maps = torch.stack(maps)
        torch.testing.assert_close(output[trial, channel], module.scorer(maps.mean(1)).softmax(0) @ maps / 4)


def test_prior_is_equation_6():
    spec = make_spec(3, positions=np.array([[0, 0, 0], [0.03, 0.04, 0], [0.06, 0.08, 0]]))
    expected = torch.tensor([[1.5, 1, 0.5], [1, 2, 1], [0.5, 1, 1.5]])
    torch.testing.assert_close(prior_graph(spec, "distance", "A model"), expected)


def test_the_self_loop_holds_its_share_of_every_row():
    graph = build(self_loop_share=0.9).prior
    torch.testing.assert_close(graph.diagonal() / graph.sum(1), torch.full((5,), 0.9))
    torch.testing.assert_close(graph.triu(1), build().prior.triu(1))


@pytest.mark.parametrize("head_width", [2, 3])
def test_the_skip_carries_the_pooled_features_round_the_graph_layers(head_width):
    network = build(pool=5, skip=True, norm=False, head_width=head_width)
    torch.nn.init.zeros_(network.topology.outputs[-1].weight)
    pooled = network.features(WINDOWS).unflatten(-1, (8, 5)).amax(-1)
    expected = pooled if head_width == 2 else pooled @ network.topology.skip.weight.T
    torch.testing.assert_close(network.encode(WINDOWS), expected)


def test_graph_attention_is_equation_9():
    layer, nodes, graph = with_random_weights(GraphAttention(5, 2, 3)), torch.randn(4, 5), torch.rand(4, 4)
    graph[0, 1] = 0
    output = layer(nodes[None], graph)[0] - layer.bias
    for node, head in itertools.product(range(4), range(2)):
        h = nodes @ layer.projection.weight[3 * head : 3 * head + 3].T
        scores = functional.leaky_relu(layer.target[head] @ h[node] + h @ layer.source[head], 0.2)
        weights = graph[node] * scores.exp()
        torch.testing.assert_close(output[node, 3 * head : 3 * head + 3], weights @ h / weights.sum())


def test_heads_are_joined_by_equation_10():
    network = build(layers=1)
    heads = functional.elu(network.topology.attentions[0](WINDOWS, network.adjacency))
    expected = heads @ network.topology.outputs[0].weight.T
    torch.testing.assert_close(network.topology(WINDOWS, network.adjacency), expected)


def test_update_is_equations_7_and_8():
    network = build(gamma=2.0, delta=3.0, xi=0.1, hold_self_loops=False)
    nodes = network.encode(WINDOWS).detach()
    after_epochs(network, 10)
    for u, v in itertools.product(range(5), repeat=2):
        similarity = (0.1 / ((nodes[:, u] - nodes[:, v]).norm(dim=1) ** 3 + 0.1)).mean()
        torch.testing.assert_close(network.adjacency[u, v], network.prior[u, v] * similarity**2)


def test_an_update_moves_weight_between_the_edges_and_not_to_the_self_loops():
    held, free = (after_epochs(build(xi=0.001, hold_self_loops=hold), 10) for hold in (True, False))
    assert (free.views(WINDOWS)[1].values[-1], held.views(WINDOWS)[1].values[-1]) == pytest.approx(
        (1, 0.9), abs=0.01
    )
    torch.testing.assert_close(held.adjacency.diagonal() / held.adjacency.sum(1), torch.full((5,), 0.9))
    assert torch.equal(*(network.adjacency.fill_diagonal_(0) for network in (held, free)))


@pytest.mark.parametrize(("every", "epochs", "updates"), [(10, 9, 0), (10, 21, 2), (1, 3, 3), (None, 20, 0)])
def test_updates_follow_their_schedule(every, epochs, updates):
    network = after_epochs(build(update_every=every), epochs)
    assert len(network.history) == 1 + updates
    assert torch.equal(network.history[0], network.prior)
    assert torch.equal(network.history[-1], network.adjacency)
    assert torch.allclose(network(WINDOWS), build()(WINDOWS), atol=1e-5) == (updates == 0)


@pytest.mark.parametrize(
    "settings",
    [
        {"kernels": [3, 7]},
        {"maps": 2},
        {"layers": 2},
        {"heads": 2},
        {"head_width": 4},
        {"prior": "uniform"},
        {"gamma": 2.0},
        {"delta": 1.0},
        {"xi": 0.005},
    ],
    ids=str,
)
def test_each_setting_changes_the_output(settings):
    default, variant = after_epochs(build(), 10), after_epochs(build(**settings), 10)
    assert not torch.allclose(variant(WINDOWS), default(WINDOWS), atol=1e-5)


@pytest.mark.parametrize("own_epochs", [0, 50])
def test_the_graph_and_its_history_travel_with_the_weights(tmp_path, own_epochs):
    trained = after_epochs(build(), 20)
    save_file(trained.state_dict(), tmp_path / "weights")
    other = after_epochs(build(xi=0.01), own_epochs)
    torch.nn.ModuleDict({"network": other}).load_state_dict(
        {f"network.{key}": value for key, value in load_file(tmp_path / "weights").items()}
    )
    assert torch.equal(other.history, trained.history)
    assert torch.equal(other(WINDOWS), trained(WINDOWS))


@pytest.mark.parametrize(("channels", "samples"), [(64, 160), (3, 161), (1, 6)])
def test_fast_equals_plain(channels, samples):
    spec = make_spec(channels, samples)
    network = build(spec)
    with_random_weights(network.features)
    assert_fast_equals_plain(network, make_inputs(spec, 2))


def test_fast_features_have_the_true_gradient_of_their_input():
    module = with_random_weights(MultiScaleFeatures([1, 7], 2)).double()
    assert torch.autograd.gradcheck(module, torch.randn(1, 2, 9, dtype=torch.float64, requires_grad=True))


def test_the_view_runs_from_the_prior_to_the_last_graph():
    network = after_epochs(build(update_every=1), 10)
    view, _ = network.views(WINDOWS)
    assert view.ticks["update"] == ("prior", "update 2", "update 4", "update 6", "update 8", "update 10")
    shares = network.adjacency / network.adjacency.sum(1, keepdim=True)
    np.testing.assert_array_equal(view.values[-1], shares.fill_diagonal_(0))
    assert len(build().views(WINDOWS)[0].values) == 1


@pytest.mark.parametrize("positions", [None, np.zeros((5, 3))])
def test_unusable_positions_name_a_remedy_that_works(positions):
    spec = make_spec(5, 40, positions=positions)
    with pytest.raises(UserError, match=r"model\.prior=uniform"):
        build(spec)
    assert build(spec, prior="uniform")(WINDOWS).isfinite().all()


@pytest.mark.parametrize("kernels", [[], [3, 8]])
def test_kernels_must_be_odd(kernels):
    with pytest.raises(UserError, match=r"model\.kernels"):
        build(kernels=kernels)

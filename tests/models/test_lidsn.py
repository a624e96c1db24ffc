import pytest
import torch
from torch.nn import functional

from mibci.errors import UserError
from mibci.models.fast_path import use_fast_paths
from mibci.models.lidsn.network import LIDSN, TSIA, AdaptiveFusion, Positions
from mibci.models.lidsn.tokenizers import SpatialTokenizer, TemporalTokenizer
from tests.models.specs import assert_fast_equals_plain, make_inputs, make_spec

SMALL = make_spec(3, 375, 2)


def build(spec=SMALL, **settings):
    """As the paper prints it, unless the settings say otherwise."""
    torch.manual_seed(0)
    return LIDSN(spec, **{"residual": False, "tokenizer": "printed", "position_deviation": 0.02} | settings)


def batch_normalised(maps):
    return (maps - maps.mean((0, 2), keepdim=True)) / (
        maps.var((0, 2), correction=0, keepdim=True) + 1e-5
    ).sqrt()


def test_size_is_within_five_percent_of_the_papers():
    count = sum(p.numel() for p in build(make_spec(22, 1000, 2)).parameters())
    assert count == 122_780
    assert count == pytest.approx(121_300, rel=0.05)


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("dbconformer", [False, True])
def test_temporal_tokenizer_is_equation_1(dbconformer, fast):
    torch.manual_seed(0)
    tokenizer, x = TemporalTokenizer(3, 4, kernel=5, pool=10, dbconformer=dbconformer), torch.randn(2, 3, 33)
    use_fast_paths(tokenizer, fast)
    mixed = batch_normalised(tokenizer.pointwise.weight[..., 0] @ x)
    filtered = (functional.pad(mixed, (2, 2)).unfold(-1, 5, 1) * tokenizer.depthwise.weight).sum(-1)
    filtered = batch_normalised(filtered) if dbconformer else filtered
    expected = functional.gelu(filtered).unfold(-1, 10, 10).mean(-1).mT
    torch.testing.assert_close(tokenizer(x), expected)


@pytest.mark.parametrize("fast", [True, False])
def test_spatial_tokenizer_is_equations_2_and_3(fast):
    torch.manual_seed(0)
    tokenizer, x = SpatialTokenizer(4, 6), torch.randn(2, 3, 41)
    use_fast_paths(tokenizer, fast)
    windows = functional.pad(x.flatten(0, 1), (12, 12)).unfold(-1, 25, 5)
    maps = functional.gelu(windows @ tokenizer.convolution.weight[:, 0].T + tokenizer.convolution.bias).mT
    expected = tokenizer.projection(batch_normalised(maps).mean(-1)).view(2, 3, 6)
    torch.testing.assert_close(tokenizer(x), expected)


def test_tsia_is_equations_4_to_10():
    torch.manual_seed(0)
    tsia = TSIA(6, heads=2, n_guide=4, cosine_gate=True, embedding=True)
    torch.nn.init.normal_(tsia.embedding)
    temporal, spatial = 2 * torch.randn(5, 6), 2 * torch.randn(4, 6)
    (w1, w2), (wt1, wk) = tsia.guide_projection.weight.chunk(2), tsia.token_projection.weight.chunk(2)
    heads = []
    for head in (slice(0, 3), slice(3, 6)):
        y1, y2 = spatial @ w1[head].T + tsia.embedding, spatial @ w2[head].T + tsia.embedding
        context = (y1 @ y2.T / 3**0.5).softmax(1) @ y1
        summary = sum(weight * row for weight, row in zip(y1.norm(dim=1).softmax(0), context, strict=True))
        gated = temporal @ wt1[head].T * (temporal @ tsia.phase.weight[head].T).cos()
        aggregation = (gated.T @ (temporal @ wk[head].T) / 5**0.5).softmax(1)
        heads.append(gated @ aggregation * summary)
    expected = torch.cat(heads, 1) @ tsia.output.weight.T
    torch.testing.assert_close(tsia(temporal[None], spatial[None])[0], expected)


def test_a_layer_is_equation_11():
    layer = build().eval().layers[0]
    temporal, spatial = torch.randn(2, 3, 40), torch.randn(2, 3, 40)

    def refined(block, tokens):
        widen, *_, narrow = block.branch
        return tokens + narrow(functional.gelu(widen(functional.layer_norm(tokens, [40]))))

    guide = refined(layer.spatial_block, spatial)
    expected = layer.into_temporal(refined(layer.temporal_block, temporal), guide), guide
    torch.testing.assert_close(layer(temporal, spatial), expected)


def test_the_residual_adds_tsias_input_to_its_output():
    printed, residual = (build(residual=on).eval().layers[0] for on in (False, True))
    temporal, spatial = torch.randn(2, 2, 3, 40)
    guided, guide = printed(temporal, spatial)
    torch.testing.assert_close(
        residual(temporal, spatial), (guided + printed.temporal_block(temporal), guide)
    )


def test_dbconformers_starting_values():
    network = build(make_spec(22, 1000), tokenizer="dbconformer", position_deviation=1.0)
    tokenizer, tables = network.temporal_tokenizer, (network.temporal_positions, network.spatial_positions)
    starts = (tokenizer.pointwise.weight, tokenizer.depthwise.weight, *(part.table for part in tables))
    assert [start.std().item() for start in starts] == pytest.approx([0.01, 0.01, 1, 1], rel=0.15)


def test_fusion_is_equations_12_to_14():
    torch.manual_seed(0)
    fusion, temporal, spatial = AdaptiveFusion(3, 4), torch.randn(5, 4), torch.randn(3, 4)
    torch.nn.init.normal_(fusion.channel_weights)
    first, _, second = fusion.pooling.score
    alpha = second(first(temporal).relu())[:, 0].softmax(0)
    expected = torch.cat([alpha @ temporal, fusion.channel_weights @ spatial])
    torch.testing.assert_close(fusion(temporal[None], spatial[None])[0], expected)


def test_sinusoidal_positions():
    slow = torch.tensor(2 / 100)
    expected = torch.stack([torch.tensor(2.0).sin(), torch.tensor(2.0).cos(), slow.sin(), slow.cos()])
    torch.testing.assert_close(Positions(3, 4, "sinusoidal").table[2], expected)


@pytest.mark.parametrize(
    "settings",
    [
        {"position_embedding": "none"},
        {"position_embedding": "sinusoidal"},
        {"interaction": "none"},
        {"interaction": "concat"},
        {"cosine_gate": False},
        {"electrode_embedding": False},
        {"adaptive_fusion": False},
        {"direction": "spatial"},
        {"direction": "both"},
        {"spatial_depth": 1},
        {"temporal_depth": 4},
        {"residual": True},
        {"width": 24},
    ],
    ids=str,
)
def test_each_switch_changes_the_output_and_leaves_no_idle_weights(settings):
    full, variant, inputs = build().eval(), build(**settings).eval(), make_inputs(SMALL)
    own = variant.state_dict()
    shared = {
        key: value for key, value in full.state_dict().items() if key in dict(variant.named_parameters())
    }
    variant.load_state_dict(
        own | {key: value for key, value in shared.items() if value.shape == own[key].shape}
    )
    output = variant(*inputs)
    assert not torch.equal(output, full(*inputs))
    output.sum().backward()
    assert [name for name, p in variant.named_parameters() if p.grad is None] == []
    with torch.no_grad():
        assert variant.views(*inputs)


@pytest.mark.parametrize(
    ("direction", "temporal_listens", "spatial_listens"),
    [("temporal", True, False), ("spatial", False, True), ("both", True, True)],
)
def test_information_flows_only_in_the_chosen_direction(direction, temporal_listens, spatial_listens):
    layer = build(direction=direction).eval().layers[0]
    temporal, spatial, other = torch.randn(3, 2, 3, 40)
    before = layer(temporal, spatial)
    assert torch.equal(layer(temporal, other)[0], before[0]) != temporal_listens
    assert torch.equal(layer(other, spatial)[1], before[1]) != spatial_listens


@pytest.mark.parametrize(
    ("spec", "tokens"),
    [
        (make_spec(8, 512, 12, 256.0), 4),
        (make_spec(15, 2561, 2, 512.0), 20),
        (make_spec(62, 252, 2, 200.0, n_features=7), 36),
        (make_spec(32, 112, 2, n_features=7), 16),
        (make_spec(1, 14, 2, n_features=7), 2),
    ],
)
def test_fast_equals_plain_on_every_paradigm(spec, tokens):
    network, inputs = build(spec), make_inputs(spec, 2)
    assert network.tokenize(*inputs)[0].shape == (2, tokens, 40)
    assert_fast_equals_plain(network, inputs)


@pytest.mark.parametrize("kind", ["printed", "dbconformer"])
def test_fast_equals_plain_with_an_even_kernel_and_an_offset_input(kind):
    (x,) = make_inputs(SMALL)
    network = build(kernel=20, tokenizer=kind)
    for tokenizer in (network.temporal_tokenizer, network.spatial_tokenizer):
        assert_fast_equals_plain(tokenizer, (20 * x + 500,))


def test_both_forms_give_the_same_saliency():
    network, gradients = build().eval(), []
    for fast in (True, False):
        use_fast_paths(network, fast)
        x = make_inputs(SMALL)[0].requires_grad_()
        gradients.append(torch.autograd.grad(network(x)[:, 0].sum(), x)[0])
    assert (gradients[0] - gradients[1]).abs().max() < 1e-3 * gradients[1].abs().max()


def test_views_show_what_the_last_tsia_computed():
    spec = make_spec(22, 500)
    network, inputs, seen = build(spec).eval(), make_inputs(spec), {}
    for name, stage in network.stages().items():
        stage.register_forward_hook(lambda _, __, output, name=name: seen.setdefault(name, output))
    with torch.no_grad():
        network(*inputs)
        views = {view.name: torch.from_numpy(view.values) for view in network.views(*inputs)}
    assert seen.keys() == network.stages().keys()
    torch.testing.assert_close(views["after_tsia"], seen["Last interaction"].mT)
    torch.testing.assert_close(views["sacm"].sum(-1), torch.ones(4, 22))
    torch.testing.assert_close(views["tcam"].sum(-1), torch.ones(4, 10))
    assert views["before_tsia"].shape == (4, 40, 4)
    assert views["channel_weights"].shape == (22,)


@pytest.mark.parametrize(
    ("spec", "settings", "message"),
    [
        (SMALL, {"spatial_depth": 4}, "model.temporal_depth"),
        (SMALL, {"width": 30}, "model.heads"),
        (make_spec(3, 100), {}, "model.pool"),
        (make_spec(3, n_bands=9), {}, "preprocess.bands"),
    ],
)
def test_impossible_settings_are_explained(spec, settings, message):
    with pytest.raises(UserError, match=message):
        build(spec, **settings)

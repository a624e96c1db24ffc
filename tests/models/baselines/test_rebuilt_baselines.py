import itertools

import numpy as np
import pytest
import torch
from torch.nn import functional

from mibci.errors import UserError
from mibci.models.baselines.adfcnn import ADFCNN, MapAttention
from mibci.models.baselines.cram import CRAM
from mibci.models.baselines.dbconformer import DBConformer
from mibci.models.baselines.eeg_deformer import EEGDeformer
from mibci.models.baselines.eeg_gat import EEGGAT
from mibci.models.baselines.eeg_transnet import EEGTransNet
from mibci.models.baselines.emt import EmT
from mibci.models.baselines.gcbnet import GCBNet
from mibci.models.baselines.mcsnet import MCSNet
from mibci.models.baselines.mi_bminet import MIBMInet
from mibci.models.baselines.min2net import MIN2Net, semi_hard_triplet_loss
from mibci.models.baselines.multibranch_3d import MultiBranch3D, grid_cells
from mibci.models.baselines.tmsanet import TMSANet
from mibci.models.layers.graphs import BandPowerSteps, Chebyshev, degree_normalised
from mibci.models.layers.sequences import SelfAttention
from mibci.models.layers.stems import FilterStem
from tests.models.specs import assert_fast_equals_plain, make_inputs, make_spec

SEED, FACED = make_spec(62, 252, 2, 200.0, n_features=7), make_spec(32, 112, 2, n_features=7)
LEAST_SAMPLES = {
    ADFCNN: 75,
    DBConformer: 125,
    EEGDeformer: 32,
    TMSANet: 65,
    EEGTransNet: 50,
    EEGGAT: 10,
    MIN2Net: 8,
    MIBMInet: 64,
    CRAM: 119,
    MCSNet: 32,
    MultiBranch3D: 65,
}


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def training_step(network, batch):
    labels = torch.arange(batch) % 2
    logits, loss = network.loss(make_inputs(network.spec, batch), labels, functional.cross_entropy)
    loss.backward()
    assert logits.shape == (batch, network.spec.n_classes)
    assert all(p.grad.isfinite().all() for p in network.parameters())


@pytest.mark.parametrize(
    ("model", "spec", "settings", "count"),
    [
        (ADFCNN, make_spec(), {}, 5_428),
        (ADFCNN, make_spec(22, 751), {}, 4_852),
        (DBConformer, make_spec(), {}, 93_813),
        (DBConformer, make_spec(n_classes=2), {}, 93_747),
        (EEGDeformer, make_spec(), {}, 1_039_444),
        (EmT, SEED, {}, 703_530),
        (EmT, FACED, {"depth": 4, "terms": 3}, 353_826),
        (GCBNet, SEED, {}, 34_583),
        (TMSANet, make_spec(), {}, 20_303),
        (EEGTransNet, make_spec(), {}, 91_364),
        (EEGGAT, make_spec(64, 160), {"graph_norm": True, "readout": "mean"}, pytest.approx(17_400, abs=50)),
        (MIN2Net, make_spec(20, 400, 2), {}, 55_232),
        (MIN2Net, make_spec(), {}, 84_158),
        (MIBMInet, make_spec(), {}, 2_756),
        (MIBMInet, make_spec(), {"spatial_filters": 16, "temporal_filters": 1}, 2_948),
        (CRAM, make_spec(), {}, pytest.approx(420_000, abs=5_000)),
    ],
)
def test_known_parameter_counts(model, spec, settings, count):
    assert sum(p.numel() for p in model(spec, **settings).parameters()) == count


@pytest.mark.parametrize(("model", "least"), LEAST_SAMPLES.items())
def test_the_shortest_input_trains_alone_and_a_shorter_one_is_refused(model, least):
    training_step(model(make_spec(1, least)), batch=1)
    with pytest.raises(UserError, match=f"at least {least} samples"):
        model(make_spec(1, least - 1))


@pytest.mark.parametrize("model", [*LEAST_SAMPLES, EmT, GCBNet])
def test_each_stage_runs_once_and_returns_a_batch(model):
    spec = make_spec(3, 259, n_features=7 if model in (EmT, GCBNet) else None)
    network, sizes = model(spec), []
    for stage in network.stages().values():
        stage.register_forward_hook(lambda _, __, output: sizes.append(len(output)))
    training_step(network, batch=5)
    assert sizes and sizes == [5] * len(network.stages())
    assert network.classifier_layer().out_features == spec.n_classes


@pytest.mark.parametrize("model", [EmT, GCBNet, EEGDeformer, DBConformer])
def test_emotion_baselines_train_on_band_power(model):
    training_step(model(FACED), batch=2)


@pytest.mark.parametrize(
    ("model", "spec", "settings", "message"),
    [
        (EmT, make_spec(), {}, "preprocess.power_bands"),
        (GCBNet, make_spec(1, 14, n_features=7), {}, "2 channels"),
        (GCBNet, FACED, {"terms": 1}, "model.terms"),
        (TMSANet, make_spec(), {"width": 3}, "model.width"),
        (CRAM, make_spec(), {"window": 100}, "model.window"),
        (MultiBranch3D, make_spec(positions=None), {}, "positions"),
        (MIBMInet, make_spec(n_bands=9), {}, "preprocess.bands"),
    ],
)
def test_impossible_settings_are_explained(model, spec, settings, message):
    with pytest.raises(UserError, match=message):
        model(spec, **settings)


@pytest.mark.parametrize(
    ("kernels", "options"),
    [
        ([125], {"depthwise": True}),
        ([30], {}),
        ([31, 15], {"summed": True}),
        ([15, 25, 51, 65], {}),
        ([25], {"normalised": False}),
    ],
)
def test_the_folded_stem_equals_its_three_layers(kernels, options):
    stem = FilterStem(3, 8, kernels, **options)
    for parameter in stem.parameters():
        torch.nn.init.normal_(parameter)
    assert_fast_equals_plain(stem, (10 * torch.randn(3, 3, 101) + 30,))


@pytest.mark.parametrize(
    ("model", "limits"),
    [
        (ADFCNN, {"long.0.temporal.0": 2, "long.0.spatial": 2, "long.4": 2, "short.0.spatial": 2}),
        (EEGDeformer, {"encoder.0.temporal.0": 2, "encoder.0.spatial": 2}),
        (MIN2Net, {"encoder.1": 2, "decoder.0": 0.5, "decoder.3.0": 2, "classifier": 0.5}),
    ],
)
def test_max_norm(model, limits):
    network = model(make_spec(3, 200))
    for parameter in network.parameters():
        torch.nn.init.constant_(parameter, 5)
    network.constrain()
    for name, limit in limits.items():
        norms = network.get_submodule(name).weight.flatten(1).norm(dim=1)
        torch.testing.assert_close(norms, torch.full_like(norms, limit), atol=1e-4, rtol=0)


def test_self_attention_equals_pytorchs():
    ours, theirs = SelfAttention(8, 2, 4), torch.nn.MultiheadAttention(8, 2, batch_first=True)
    theirs.in_proj_weight, theirs.in_proj_bias = ours.projection.weight, ours.projection.bias
    theirs.out_proj = ours.output
    x = torch.randn(2, 5, 8)
    torch.testing.assert_close(ours(x), theirs(x, x, x)[0])


def test_adfcnn_attends_between_maps():
    attention, tokens = MapAttention(), torch.randn(1, 5, 8)
    queries, keys, values = attention.projection(tokens[0]).T.chunk(3)
    cosines = functional.cosine_similarity(queries[:, None], keys[None], dim=-1)
    torch.testing.assert_close(
        attention(tokens).flatten(), ((cosines / 5**0.5).softmax(1) @ values).flatten()
    )


def test_chebyshev_terms():
    layer, x, operator = Chebyshev(2, 3, 4, bias=True), torch.randn(5, 2), torch.randn(5, 5) / 2
    one, square, cube = (operator.matrix_power(n) for n in (0, 2, 3))
    polynomials = one, operator, 2 * square - one, 4 * cube - 3 * operator
    expected = layer.linear(torch.cat([polynomial @ x for polynomial in polynomials], 1))
    torch.testing.assert_close(layer(x, operator), expected)


def test_degree_normalisation_survives_a_node_without_edges():
    adjacency = torch.tensor([[0.0, 3, 1], [1, 0, 0], [0, 0, 0]], requires_grad=True)
    normalised = degree_normalised(adjacency)
    torch.testing.assert_close(normalised, torch.tensor([[0, 1.5, 0], [0.5, 0, 0], [0, 0, 0]]))
    assert torch.autograd.grad(normalised.sum(), adjacency)[0].isfinite().all()


def test_a_steps_band_powers_stay_together():
    steps = BandPowerSteps(make_spec(2, 6, n_features=3), "A model")(torch.arange(12).view(1, 2, 6))
    assert steps[0, 1].tolist() == [[3, 4, 5], [9, 10, 11]]


def test_triplet_loss_against_a_search():
    points, labels, losses = torch.randn(9, 3), torch.arange(9) % 3, []
    for anchor, positive in itertools.permutations(range(9), 2):
        if labels[anchor] == labels[positive]:
            distances = (points - points[anchor]).norm(dim=1)
            near, negatives = distances[positive], distances[labels != labels[anchor]]
            far = min(negatives[negatives > near], default=negatives.max())
            losses.append((near - far + 1).relu())
    torch.testing.assert_close(semi_hard_triplet_loss(points, labels, 1.0), torch.stack(losses).mean())


@pytest.mark.parametrize("labels", [[0, 0, 0], [0, 1, 2]])
def test_a_batch_without_triplets_costs_nothing(labels):
    assert semi_hard_triplet_loss(torch.randn(3, 2), torch.tensor(labels), 1.0) == 0


def test_min2net_adds_its_three_losses():
    network, labels = MIN2Net(make_spec(3, 400), triplet_weight=0.25).eval(), torch.tensor([0, 0, 1, 1])
    (x,) = make_inputs(network.spec)
    latent = network.encoder(x)
    expected = (
        functional.cross_entropy(network(x), labels) + (network.decoder(latent) - x).square().mean() / 2
    )
    expected += semi_hard_triplet_loss(latent, labels, 1.0) / 4
    torch.testing.assert_close(network.loss((x,), labels, functional.cross_entropy)[1], expected)


def test_cram_encodes_each_window_as_if_it_were_cut_first():
    network, seen = CRAM(make_spec(3, 510)).eval(), []
    (x,) = make_inputs(network.spec, 2)
    network.recurrent.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
    network(x)
    network(x[..., 100:500])
    assert seen[0].shape == (2, 3, 1160)
    torch.testing.assert_close(seen[0][:, 2], seen[1][:, 0])


def test_the_grid_of_2a_is_its_usual_one():
    columns = [[3], range(1, 6), range(7), range(1, 6), range(2, 5), [3]]
    expected = [[row, column] for row, used in enumerate(columns) for column in used]
    assert grid_cells(make_spec(22).positions).tolist() == expected


@pytest.mark.parametrize("positions", [make_spec(64).positions, np.zeros((9, 3))])
def test_every_electrode_gets_a_cell_of_its_own(positions):
    assert len(np.unique(grid_cells(positions), axis=0)) == len(positions)


@pytest.mark.parametrize("model", [DBConformer, TMSANet])
def test_the_whole_network_is_the_same_in_both_forms(model):
    spec = make_spec(3, 380)
    (x,) = make_inputs(spec)
    assert_fast_equals_plain(model(spec).double(), (10 * x.double() + 5,), tolerance=1e-8)

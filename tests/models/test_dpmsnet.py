import copy

import numpy as np
import pytest
import torch
from torch.nn import functional

from mibci.errors import UserError
from mibci.models.dpmsnet.dynamic import DynamicConvolution, FrequencyPerception, Mixture
from mibci.models.dpmsnet.network import ChannelAttention, DPMSNet, NeuronFocus
from mibci.models.fast_path import use_fast_paths
from tests.models.checks import (
    assert_fast_is_exact,
    assert_setting_matters,
    assert_stages_run,
    count_parameters,
    perturbed,
    seeded,  # noqa: F401
)
from tests.models.shipped import learner_of, recording
from tests.models.specs import make_inputs, make_spec

SPEC = make_spec(4, 123)
MIXTURE = Mixture(kernels=3, compression=0.5, temperature=2.0)


def small(spec=SPEC, **settings):
    sizes = {"temporal_maps": 8, "spatial_maps": 6, "pooling": (4, 5), "temperature": 1.0}
    return DPMSNet(spec, **sizes | settings)


def test_parameter_count():
    def dynamic(inputs, kernel):
        return 4 * kernel + (inputs // 4 + 1) * (inputs + 4) + 4

    trunk = dynamic(1, 2) + sum(dynamic(1, 8 * length) for length in (5, 25, 45, 65))
    trunk += dynamic(64, 64 * 64) + dynamic(32, 64 * 32 * 22)
    stratified = dynamic(64, 64 * 2 * 25) + dynamic(64, 64 * 64)
    norms, attention, classifier = 2 * (32 + 64 + 64), 3 + 65 * 64 + 1, 4 * (64 * (5 + 10) + 1)
    assert count_parameters(DPMSNet(make_spec())) == trunk + stratified + norms + attention + classifier


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize(("size", "groups", "rows"), [((3, 5), 1, 3), ((1, 1), 1, 3), ((1, 7), 2, 1)])
def test_dynamic_convolution_follows_equations_1_and_2(size, groups, rows, fast):
    layer, x = DynamicConvolution(4, 6, size, MIXTURE, groups=groups), torch.randn(3, 4, rows, 20) + 1
    use_fast_paths(layer, fast)
    for trial, found in zip(x, layer(x), strict=True):
        mixing = (layer.attention.scores(trial.mean((1, 2))) / 2).softmax(0)
        kernel = sum(share * weight for share, weight in zip(mixing, layer.weight, strict=True))
        torch.testing.assert_close(found, functional.conv2d(trial, kernel, padding="same", groups=groups))


def test_variance_follows_equations_3_and_4():
    x = torch.randn(2, 6, 1, 123)
    x[0, 0] = 0
    expected = np.log(x[..., :120].numpy().reshape(2, 6, 1, 10, 12).var(-1) + 1e-6)
    np.testing.assert_allclose(small().variance(x), expected, atol=1e-5)


@pytest.mark.parametrize(("logit", "term"), [(30.0, "x3"), (-30.0, "x4")])
def test_the_recipes_xi_chooses_between_the_terms_of_equation_7(logit, term):
    """With ξ at 1 equation 8 keeps x3 alone, the row sums of x1 x2'; at 0 it keeps x4."""
    layer, x = learner_of("dpmsnet", recording("C3 C4", 1, 100)).network.afcam, torch.randn(1, 64, 1, 9) + 0.5
    assert layer.local.kernel_size == (3,)
    layer.balance.data.fill_(logit)
    x1, x2 = layer.local(x.mean((2, 3)))[0], layer.overall(x.mean((2, 3)))[0]
    sums = {"x3": torch.outer(x1, x2).sum(1), "x4": torch.outer(x2, x1).sum(1)}
    torch.testing.assert_close(
        layer(x), x * layer.local(sums[term].sigmoid()[None]).sigmoid()[..., None, None]
    )


def test_the_cited_codes_xi_is_one_minus_the_papers():
    printed, cited, x = ChannelAttention(8, "local"), ChannelAttention(8, "global"), torch.randn(2, 8, 1, 9)
    cited.load_state_dict(printed.state_dict() | {"balance": -printed.balance})
    torch.testing.assert_close(cited(x), printed(x))


@pytest.mark.parametrize(
    ("output", "transform", "inverse"),
    [
        ("real", np.fft.fft2, lambda spectrum: np.fft.ifft2(spectrum).real),
        ("magnitude", np.fft.fft2, lambda spectrum: abs(np.fft.ifft2(spectrum))),
        ("half_spectrum", np.fft.rfft2, np.fft.irfft2),
    ],
)
def test_frequency_module_follows_equations_10_to_13(output, transform, inverse):
    layer, x = FrequencyPerception(2, Mixture(1, 0.25, 1.0), output), torch.randn(1, 2, 3, 10)
    spectrum = transform(x[0].numpy())
    kernel = layer.convolution.weight.detach().numpy().reshape(4, 4)
    mixed = np.tensordot(kernel, np.concatenate([spectrum.real, spectrum.imag]), 1)
    np.testing.assert_allclose(layer(x)[0].detach(), inverse(mixed[:2] + 1j * mixed[2:]), atol=1e-5)


@pytest.mark.parametrize("output", ["real", "half_spectrum", "magnitude"])
def test_no_reading_of_the_frequency_module_prefers_a_frequency(output):
    layer, weights = FrequencyPerception(2, Mixture(1, 0.25, 1.0), output), torch.randn(1, 2, 3, 1)
    waves = (torch.sin(2 * torch.pi * hertz * torch.arange(250) / 250 + 1) for hertz in (3, 10, 22, 37))
    powers = [layer(weights * wave).square().mean().item() for wave in waves]
    assert powers == pytest.approx([powers[0]] * 4, rel=1e-3) and powers[0] > 0.01


@pytest.mark.parametrize("samples", [10, 11])
def test_the_half_spectrum_is_inverted_alike_on_any_device(monkeypatch, samples):
    """cuFFT's result is defined only for the spectrum of a real signal."""
    layer, x = FrequencyPerception(2, Mixture(1, 0.25, 1.0), "half_spectrum"), torch.randn(1, 2, 3, samples)
    mixed, inverted = [], []
    layer.convolution.register_forward_hook(lambda _, __, y: mixed.append(torch.complex(*y.chunk(2, dim=1))))
    irfft = torch.fft.irfft
    monkeypatch.setattr(
        torch.fft, "irfft", lambda s, *rest, **more: inverted.append(s) or irfft(s, *rest, **more)
    )
    y = layer(x)
    torch.testing.assert_close(y, torch.fft.irfft2(mixed[0], (3, samples), norm="ortho"))
    torch.testing.assert_close(inverted, [torch.fft.rfft(y, norm="ortho")])


def test_neuron_focus_follows_equations_14_to_16():
    x = np.random.default_rng(0).normal(size=(2, 3, 1, 7))
    energy = (x - x.mean(-1, keepdims=True)) ** 2 / (4 * (x.var(-1, ddof=1, keepdims=True) + 1e-4)) + 0.5
    np.testing.assert_allclose(NeuronFocus()(torch.tensor(x)), x / (1 + np.exp(-energy)))


@pytest.mark.parametrize(
    ("channels", "samples", "settings"),
    [
        (4, 123, {}),
        (3, 120, {"hscm_height": 3}),
        (1, 30, {}),
        (4, 123, {"hscm": False, "fipm": False}),
        (4, 123, {"dynamic": False}),
        (3, 120, {"fipm_output": "magnitude", "afcam_xi": "global"}),
    ],
    ids=str,
)
def test_fast_equals_plain(channels, samples, settings):
    assert_fast_is_exact(small(make_spec(channels, samples), **settings))


def test_paired_loss_is_the_same_with_one_pass_as_with_two():
    network, results = small().double(), []
    x, labels = make_inputs(SPEC)[0].double(), torch.arange(4)
    for fast in (True, False):
        twin = copy.deepcopy(network)
        use_fast_paths(twin, fast)
        torch.manual_seed(0)
        first, second, loss = twin.paired_loss((x,), labels, functional.cross_entropy)
        loss.backward()
        assert not torch.allclose(first, second)
        assert twin.trunk.norm.num_batches_tracked == 1
        results.append([first, second, loss, *twin.buffers(), *(p.grad for p in twin.parameters())])
    torch.testing.assert_close(*results)


@pytest.mark.parametrize(
    "settings",
    [{name: False} for name in ("hscm", "fipm", "afcam", "nfmm", "temporal_variance", "dynamic")]
    + [{"kernels": 2}, {"compression": 0.75}],
    ids=str,
)
def test_each_setting_changes_the_network(settings):
    assert_setting_matters(small, SPEC, settings)


def test_temperature_falls_to_one_and_is_saved():
    network = DPMSNet(SPEC)
    for epochs, expected in [(1, 31), (10, 4), (11, 1), (50, 1)]:
        network.end_epoch(epochs, None)
        saved = [float(value) for key, value in network.state_dict().items() if key.endswith("temperature")]
        assert saved == [expected] * 9


@pytest.mark.parametrize(
    ("samples", "settings", "named"),
    [
        (19, {}, "at least 20 samples"),
        (100, {"temporal_lengths": (4, 5)}, "model.temporal_lengths"),
        (100, {"temporal_maps": 30}, "model.temporal_maps"),
        (100, {"spatial_maps": 7}, "model.spatial_maps"),
        (100, {"pooling": (4,)}, "model.pooling"),
    ],
)
def test_refusals_name_the_cause(samples, settings, named):
    with pytest.raises(UserError, match=named):
        DPMSNet(make_spec(3, samples), **settings)


def test_views_and_stages():
    network, inputs = perturbed(small()).eval(), make_inputs(SPEC)
    attention, mixing = network.views(*inputs)
    assert attention.values.shape == (4, 6)
    assert mixing.values.shape == (4, len(mixing.ticks["layer"]), 4) == (4, 9, 4)
    np.testing.assert_allclose(mixing.values.sum(-1), 1, rtol=1e-5)
    use_fast_paths(network, False)
    np.testing.assert_allclose(network.views(*inputs)[1].values, mixing.values, atol=1e-5)
    assert small(dynamic=False, afcam=False).eval().views(*inputs) == []
    assert_stages_run(network, 5)

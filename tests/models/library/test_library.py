import copy
import importlib
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
import torch
import yaml
from torch import nn
from torch.nn.functional import cross_entropy

from mibci.errors import UserError
from mibci.models.fast_path import timed_choices, use_fast_paths
from mibci.models.library import adapter
from mibci.models.library.convolutional import mirrored_pairs
from mibci.models.spec import InputSpec
from tests.models.checks import plain_attention
from tests.models.specs import make_inputs, make_spec

pytestmark = pytest.mark.filterwarnings("ignore:Using padding='same'")

RECIPES = {
    path.stem: yaml.safe_load(text)
    for path in sorted((Path(__file__).parents[3] / "conf/model").glob("*.yaml"))
    if "mibci.models.library." in (text := path.read_text()) and path.stem != "braindecode"
}
every_model = pytest.mark.parametrize("name", RECIPES)


def build(name, n_channels=3, n_samples=253, spec=None, **settings):
    recipe = RECIPES[name]
    bands = recipe.get("preprocess", {}).get("bands")
    settings = recipe["model"] | settings
    module, _, attribute = settings.pop("_target_").rpartition(".")
    del settings["name"]
    spec = make_spec(n_channels, n_samples, **{"n_bands": bands and len(bands)} | (spec or {}))
    torch.manual_seed(0)
    return getattr(importlib.import_module(module), attribute)(spec, **settings)


class Original(nn.Module):
    """braindecode's untouched model with the same weights, taking the same input."""

    def __init__(self, network):
        super().__init__()
        self.net, self.electrodes = network.original(), getattr(network, "electrodes", slice(None))
        if network.takes_bands:
            self.net.spectral_filtering = nn.Unflatten(1, (-1, network.spec.n_channels))
        self.net.load_state_dict(network.net.state_dict())

    def forward(self, x):
        output = self.net(x.flatten(1, -2)[:, self.electrodes])
        return output[0] if isinstance(output, tuple) else output


def observe(module, x, saliency):
    """Outputs, gradients and buffers after a pass in training mode and one in evaluation mode."""
    values, gradients = {}, {}
    for mode in ("train", "eval"):
        torch.manual_seed(1)
        x = x.detach().requires_grad_(saliency)
        module.zero_grad()
        values[mode] = getattr(module, mode)()(x)
        (values[mode] * torch.linspace(-1, 2, values[mode].numel()).view(len(x), -1)).sum().backward()
        values |= {f"{mode} input gradient": x.grad} if saliency else {}
        gradients |= {f"{mode} {k}": p.grad for k, p in module.net.named_parameters() if p.grad is not None}
    return values | dict(module.net.named_buffers()), gradients


def assert_equals_original(network, x, tolerance, fast=True, saliency=True):
    with torch.no_grad():
        for parameter in network.parameters():  # so that no scale is 1 and no bias 0
            parameter += 0.05 * torch.randn_like(parameter)
        network.constrain()
    original = Original(network).to(x.dtype)
    original.load_state_dict(network.to(x.dtype).net.state_dict(prefix="net."))
    use_fast_paths(network, fast)
    same_masks = patch.object(nn.functional, "scaled_dot_product_attention", plain_attention)
    fused = fast and x.dtype is torch.float32 and network.library_name == "EEGConformer"
    with same_masks if fused else nullcontext():
        reference = observe(original, x, saliency)
    for found, expected in zip(observe(network, x, saliency), reference, strict=True):
        assert found.keys() == expected.keys()
        # A bias before a batch norm has a true gradient of zero, and shows rounding noise only.
        floor = 1e-2 * max(float(value.detach().abs().max()) for value in expected.values())
        for key, value in expected.items():
            scale = max(float(value.detach().abs().max()), floor)
            torch.testing.assert_close(
                found[key], value, rtol=0, atol=tolerance * scale, msg=f"{key}: {{}}".format
            )


def drifting(spec, batch=3):
    """Microvolts with an offset, a drift and a rhythm that the electrodes share."""
    (x,) = make_inputs(spec, batch)
    return 5 * x + x.cumsum(-1) + 20 + 10 * torch.sin(0.25 * torch.arange(spec.n_samples))


@pytest.mark.parametrize(
    ("name", "fast"),
    [
        *((name, True) for name in RECIPES),
        *((name, False) for name in ("eegnet", "atcnet", "fbcnet", "fbmsnet", "sst_dpn", "eeg_conformer")),
    ],
)
def test_equals_braindecode(name, fast):
    network = build(name)
    assert_equals_original(network, drifting(network.spec).double(), 1e-6, fast)


@pytest.mark.parametrize("saliency", [False, True])
@pytest.mark.parametrize("name", ["eegnet", "eeg_conformer", "fbcnet", "fbmsnet", "shallow_convnet"])
def test_equals_braindecode_on_few_electrodes_and_whole_windows(name, saliency):
    network = build(name, 3, 500)
    assert_equals_original(network, drifting(network.spec).double(), 1e-6, saliency=saliency)


@pytest.mark.parametrize(
    "name", ["eegnet", "atcnet", "eeg_tcnet", "fbcnet", "fbmsnet", "shallow_convnet", "sst_dpn"]
)
def test_equals_braindecode_in_float32_at_full_size(name):
    network = build(name, 22, 1000)
    assert_equals_original(network, drifting(network.spec, 2), 1e-3)


@every_model
def test_equals_braindecode_where_the_kernels_apply(name):
    network = build(name)
    assert_equals_original(network, drifting(network.spec), 1e-3, saliency=False)


@pytest.mark.parametrize(
    ("name", "shape", "settings"),
    [
        (
            "eegnet",
            (3, 200),
            {"kernel": 125, "filters": 4, "separable_kernel": 22, "classifier_max_norm": 0.25},
        ),
        ("eegnet", (1, 40), {"kernel": 125, "depth": 1}),
        ("eegnet", (2, 64), {"kernel": 1, "filters": 1, "separable_kernel": 1}),
        ("eegnet", (2, 64), {"kernel": 2, "depth": 3, "pointwise_filters": 5}),
        ("eeg_tcnet", (40, 128), {"kernel": 7}),
        ("atcnet", (2, 620), {"kernel": 33, "max_norm": None}),
        ("tcformer", (2, 112), {"kernels": [15], "filters": 8}),
        ("shallow_convnet", (2, 99), {"pool": 1, "pool_stride": 4}),
        ("shallow_convnet", (2, 99), {"pool": 10, "pool_stride": 7, "kernel": 1}),
        ("fbcnet", (4, 100), {"spec": {"n_bands": None}}),
        ("ifnet", (4, 100), {"spec": {"n_bands": None}}),
        ("ifnet", (3, 99), {"spec": {"n_bands": None}, "windows": 9}),
        ("ifnet", (3, 104), {"spec": {"n_bands": 2}, "filters": 5}),
        ("fbmsnet", (2, 100), {"spec": {"n_bands": 2}, "kernels": [4, 9], "filters": 3}),
        ("sst_dpn", (2, 100), {"kernel": 10}),
        ("sst_dpn", (2, 530), {"pools": [2, 7, 530]}),
    ],
)
def test_equals_braindecode_at_unusual_sizes(name, shape, settings):
    network = build(name, *shape, **settings)
    assert_equals_original(network, drifting(network.spec), 2e-3, saliency=False)
    assert_equals_original(network, drifting(network.spec).double(), 1e-6)


@every_model
@pytest.mark.parametrize(
    ("n_channels", "n_samples", "spec"),
    [
        (8, 512, {"sfreq": 256.0}),
        (62, 252, {"n_features": 7}),
        (32, 112, {"n_features": 7}),
        (64, 160, {"sfreq": 160.0}),
    ],
)
def test_adapts_to_the_tables_shapes(name, n_channels, n_samples, spec):
    network = build(name, n_channels, n_samples, spec)
    with torch.no_grad():
        logits = network(*make_inputs(network.spec, 2))
    assert logits.shape == (2, 4)
    assert logits.isfinite().all()


@every_model
@pytest.mark.parametrize("fast", [True, False])
def test_stages_run_in_order_and_the_classifier_input_decides_the_logits(name, fast):
    network = copy.deepcopy(build(name)).eval()
    use_fast_paths(network, fast)
    (x,), seen, features = make_inputs(network.spec, 2), [], []
    for stage, module in network.stages().items():
        module.register_forward_hook(lambda _, __, output, stage=stage: seen.append((stage, len(output))))
    network.classifier_layer().register_forward_pre_hook(lambda _, inputs: features.append(inputs[0]))
    logits = network(x)
    assert seen == [(stage, 2) for stage in network.stages()]
    assert len(features) == 1
    network.classifier_layer().register_forward_pre_hook(lambda *_: features[0])
    torch.testing.assert_close(network(x.flip(0)), logits)


@every_model
def test_the_loss_reaches_every_parameter_under_autocast_and_on_the_meta_device(name):
    network, labels = build(name), torch.tensor([0, 3])
    (x,) = make_inputs(network.spec, 2)
    for device in ("cpu", "meta"):
        network.to(device).zero_grad()
        with torch.autocast("cpu", torch.bfloat16):
            _, loss = network.loss([x.to(device)], labels.to(device), cross_entropy)
        loss.backward()
        assert [key for key, parameter in network.named_parameters() if parameter.grad is None] == []


@pytest.mark.parametrize(
    ("name", "settings", "count"),
    [
        ("eegnet", {"kernel": 125, "separable_kernel": 22}, 4028),
        ("fbcnet", {}, 11812),
        ("fbmsnet", {}, 16231),
        ("eeg_conformer", {}, 789572),
    ],
)
def test_parameter_counts(name, settings, count):
    assert sum(parameter.numel() for parameter in build(name, 22, 1000, **settings).parameters()) == count


@pytest.mark.parametrize(
    ("name", "path", "limit"),
    [("eegnet", "conv_spatial", 1), ("fbcnet", "final_layer", 0.5), ("atcnet", "conv_block.conv1", 0.6)],
)
def test_max_norm_holds(name, path, limit):
    layer = build(name).net.get_submodule(path)
    layer.parametrizations.weight.original.data *= 100
    np.testing.assert_allclose(layer.weight.detach().flatten(1).norm(dim=1), limit, rtol=1e-4)


@pytest.mark.parametrize("name", ["eegnet", "sst_dpn"])
def test_a_copy_shares_nothing_with_its_source(name):
    network = build(name).eval()
    twin, inputs = copy.deepcopy(network), make_inputs(network.spec)
    expected = network(*inputs)
    for parameter in network.parameters():
        parameter.data.zero_()
    use_fast_paths(twin, False)
    torch.testing.assert_close(twin(*inputs), expected, rtol=1e-3, atol=1e-5)


def test_timing_the_forms_leaves_no_trace():
    network = build("eegnet")
    (x,), before, random = (
        make_inputs(network.spec),
        copy.deepcopy(network.state_dict()),
        torch.get_rng_state(),
    )
    network.net.choice = network.net.quicker_form(x)
    assert timed_choices(network) in ({"net": "shortcut"}, {"net": "plain"})
    torch.testing.assert_close(network.state_dict(), before, rtol=0, atol=0)
    assert torch.equal(torch.get_rng_state(), random)
    assert all(parameter.grad is None for parameter in network.parameters())


def extra_loss(network, labels):
    """What the network adds to a criterion that is always 0."""
    return network.loss(make_inputs(network.spec, 2), labels, lambda logits, _: 0 * logits.sum())[1]


def test_sst_dpn_prototypes():
    network = build("sst_dpn", compactness_weight=1.0, expansion_weight=0.5).eval()
    features = network.net.encoder(*make_inputs(network.spec, 2)).detach()
    prototypes = network.net.proto_cpt.data
    prototypes[0], prototypes[1] = features[0] + 3, features[1] - 0.5
    expected = features.shape[1] * (2.5 + 0.125) / 2 - 0.5 * prototypes.norm(dim=1).mean()
    torch.testing.assert_close(extra_loss(network, torch.tensor([0, 1])), expected)
    network.net.proto_sep.data *= 10
    network.constrain()
    np.testing.assert_allclose(network.net.proto_sep.detach().norm(dim=1), 1, rtol=1e-4)


def test_fbmsnet_centres_follow_their_class_in_training_only():
    network, labels = build("fbmsnet"), torch.tensor([0, 1])
    before = network.centres.clone()
    assert extra_loss(network, labels) > extra_loss(network, labels) > 0
    assert (network.centres != before).any(1).tolist() == [True, True, False, False]
    assert extra_loss(network.eval(), labels) == extra_loss(network, labels)


def test_msvtnet_weighs_its_branches():
    network = build("msvtnet")
    _, loss = network.loss(make_inputs(network.spec, 2), None, lambda *_: torch.tensor(1.0))
    assert loss == pytest.approx(0.6 + 0.4 * 4)


def test_atcnet_penalty_is_braindecodes_weight_decay():
    network = build("atcnet")
    extra_loss(network, None).backward()
    groups = network.net.source_optimizer_param_groups()
    assert any(
        weight is network.net.conv_block.conv3.parametrizations.weight.original
        for weight in groups[0]["params"]
    )
    for group in groups:
        for weight in group["params"]:
            torch.testing.assert_close(weight.grad, group["weight_decay"] * weight.detach())


@pytest.mark.parametrize(("n_channels", "n_pairs"), [(3, 1), (22, 8), (64, 27)])
def test_positions_and_names_give_the_same_pairs(n_channels, n_pairs):
    pairs = mirrored_pairs(make_spec(n_channels))
    assert len(pairs) == n_pairs
    assert pairs == mirrored_pairs(make_spec(n_channels, positions=None))


def test_pairs_from_a_labs_names():
    names = ("EEG C4-REF", "cb1", "T3", "Cz", "c3.", "CB2", "T8", "P3", "Ch1", "Ch2")
    assert mirrored_pairs(InputSpec(names, 100, 100.0, 2)) == [(1, 5), (2, 6), (4, 0)]


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("eegnet", {"spec": {"n_bands": 2}}, "preprocess.bands=null"),
        ("eegnet", {"n_samples": 16}, "dataset.tmax"),
        ("ctnet", {"n_samples": 40}, "dataset.tmax"),
        ("deep_convnet", {"n_samples": 75}, "at least 76"),
        ("deep_convnet", {"kernel": 10, "pool": 3}, "at least 441"),
        ("ctnet", {"heads": 3}, "model.heads"),
        ("fbmsnet", {"spec": {"n_bands": 3}}, "model.kernels"),
        ("ifnet", {"spec": {"n_bands": 3}}, "model.kernels"),
        ("tsception", {"n_channels": 1}, "left/right"),
    ],
)
def test_refusals(name, arguments, message):
    with pytest.raises(UserError, match=message):
        build(name, **arguments)


def test_braindecode_loads_late_and_a_mismatched_torchaudio_is_explained(tmp_path):
    (tmp_path / "braindecode.py").write_text("raise OSError('Could not load this library: _torchaudio.so')")
    script = (
        "from mibci.models.library import attention, convolutional, filter_bank, sst_dpn, adapter\n"
        "adapter.library_class('EEGNet')"
    )
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert "UserError: EEGNet comes from braindecode" in result.stderr
    assert "pip install" in result.stderr


def test_a_torchaudio_for_another_cuda_is_explained(monkeypatch):
    def refuse(name):
        raise RuntimeError("Detected that PyTorch and TorchAudio were compiled with different CUDA versions.")

    monkeypatch.setattr(adapter, "importlib", SimpleNamespace(import_module=refuse))
    with pytest.raises(UserError, match="mibci doctor"):
        adapter.library_class("EEGNet")

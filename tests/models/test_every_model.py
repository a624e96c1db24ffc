"""The contract that every model in conf/model keeps."""

from functools import partial

import numpy as np
import pytest
import torch
from safetensors.numpy import load, save
from torch.nn.functional import cross_entropy

from mibci.checking import build
from mibci.data.signal import SignalInfo
from mibci.models.fast_path import FastPath, use_fast_paths
from mibci.models.layers.norm import MapNorm
from mibci.models.layers.vectorised import ELU
from mibci.models.network import TwoDomainNetwork
from mibci.preprocessing.geometry import input_spec
from mibci.settings import PreprocessSettings, TrainSettings
from mibci.training.augmentation import Augmentation
from mibci.training.building import make_learner, parts_lacking
from mibci.training.step import batch_loss
from tests.models.shipped import CONFIGS, NETWORKS
from tests.models.specs import make_inputs, make_spec

# Channels, samples, rate and classes, as in 2b, 2a and PhysioNet.
SHAPES = {3: (1000, 250.0, 2), 22: (750, 250.0, 4), 64: (480, 160.0, 3)}
pytestmark = pytest.mark.filterwarnings("ignore")


def make(name, n_channels=3, seed=0):
    n_samples, sfreq, n_classes = SHAPES[n_channels]
    montage = make_spec(n_channels)
    info = SignalInfo(
        montage.channels, tuple("abcd"[:n_classes]), sfreq, 0.0, n_samples, montage.positions, None
    )
    preprocess = build(PreprocessSettings, CONFIGS[name].get("preprocess", {}), "preprocess")
    return make_learner(CONFIGS[name]["model"], input_spec(preprocess, info), seed)


def training_step(name, network, inputs, bfloat16=False):
    train = build(TrainSettings, CONFIGS[name].get("train", {}) | {"copies": 1}, "train")
    labels = torch.tensor([0, 1, 0], device=inputs[0].device)
    criterion = partial(cross_entropy, label_smoothing=train.label_smoothing)
    with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
        logits, loss = batch_loss(
            network.train(), *Augmentation(train, network.spec)(inputs, labels), criterion, train.rdrop
        )
        if isinstance(network, TwoDomainNetwork):
            logits, loss = network.joint_loss((inputs, labels), (inputs, labels), criterion)
    loss.backward()
    with torch.no_grad():
        network.constrain()
    return logits, loss


@pytest.mark.parametrize("name", CONFIGS)
def test_the_config_is_named_after_its_file(name):
    expected = "${.source}" if name == "braindecode" else name
    assert CONFIGS[name]["model"]["name"] == expected and set(CONFIGS[name]) <= {
        "model",
        "preprocess",
        "train",
    }


@pytest.mark.parametrize("n_channels", SHAPES)
@pytest.mark.parametrize("name", NETWORKS)
def test_shapes_gradients_independence_and_saving(name, n_channels):
    learner = make(name, n_channels)
    network = learner.network
    inputs = make_inputs(network.spec, batch=3)
    with torch.no_grad():
        network.initialise(lambda: iter([inputs]))
    assert n_channels != 3 or learner.parts_lacking() == parts_lacking(CONFIGS[name]["model"])
    logits, loss = training_step(name, network, inputs)
    assert logits.shape[1] == network.spec.n_classes and loss.isfinite()
    learned = {key: p.grad for key, p in network.named_parameters() if p.requires_grad}
    assert [
        key for key, gradient in learned.items() if gradient is None or not gradient.isfinite().all()
    ] == []

    with torch.no_grad():
        network.eval().end_epoch(10, lambda: iter([inputs]))
        together, alone = network(*inputs), network(*(part[1:2] for part in inputs))
        assert together.shape == (3, network.spec.n_classes) and not torch.equal(together[0], together[1])
        torch.testing.assert_close(alone[0], together[1], atol=1e-4, rtol=1e-3)

        fresh = make(name, n_channels, seed=1)
        fresh.load(load(save({key: np.array(array, order="C") for key, array in learner.weights().items()})))
        torch.testing.assert_close(fresh.network(*inputs), together)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_step_keeps_to_its_device(name):
    """Meta tensors, like CUDA's, refuse to mix with the CPU's."""
    network = make(name).network.to("meta")
    logits, loss = training_step(
        name, network, [part.to("meta") for part in make_inputs(network.spec, batch=3)]
    )
    assert logits.is_meta and loss.is_meta
    assert all(p.grad.is_meta for p in network.parameters() if p.requires_grad)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_step_under_bfloat16(name):
    network = make(name).network
    _, loss = training_step(name, network, make_inputs(network.spec, batch=3), bfloat16=True)
    assert loss.isfinite()
    assert all(
        p.grad.isfinite().all() and p.dtype == torch.float32 for p in network.parameters() if p.requires_grad
    )


def fast_forms(network):
    return {name: module.fast for name, module in network.named_modules() if isinstance(module, FastPath)}


@pytest.mark.parametrize("name", NETWORKS)
def test_a_shipped_network_keeps_every_fast_form(name):
    network = make(name).network
    use_fast_paths(network, True)
    assert all(fast_forms(network).values())


class Spy(torch.nn.Module):
    """Stands where a user would put a layer of their own."""

    def __init__(self, layer):
        super().__init__()
        self.layer, self.calls = layer, 0

    def forward(self, *inputs, **named):
        self.calls += 1
        return self.layer(*inputs, **named)


@pytest.mark.parametrize(
    "name", ["dssicnn", "dpmsnet", "stgf", "lidsn", "mffdanet", "recommended", "moments", "eegnet"]
)
def test_no_fast_form_skips_a_layer_that_a_user_has_put_in(name):
    learner = make(name)
    inputs = make_inputs(learner.network.spec, batch=3)
    fused = torch.nn.ELU | torch.nn.GELU | ELU | MapNorm
    for path in [path for path, layer in learner.network.named_modules() if isinstance(layer, fused)]:
        calls = []
        for fast in False, True:
            network = learner.copy().network
            network.set_submodule(path, spy := Spy(network.get_submodule(path)))
            use_fast_paths(network, fast)
            network.train()(*inputs)
            calls.append(spy.calls)
        assert calls[0] == calls[1], path

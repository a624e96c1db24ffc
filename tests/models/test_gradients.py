"""Every single weight of every network gets a gradient from the data, or is listed with the reason."""

import re
from unittest.mock import patch

import pytest
import torch
from torch.nn.functional import cross_entropy
from torch.nn.modules.dropout import _DropoutNd

from mibci.models.network import TwoDomainNetwork
from tests.models.shipped import (
    CONFIGS,
    NETWORKS,
    background_batch,
    learner_of,
    recording,
    started,
)
from tests.models.specs import MONTAGES

LONG, WIDE = recording("FC3 C3 Cz C4 CP4", 4, 250), recording(MONTAGES[22], 3, 100)
BATCH, PATIENCE = 4, 8
ROUNDING = 1e-12  # of the largest gradient, in float64
# By network and pattern of parameters: the largest share of each that may get no gradient.
EXCUSED = {
    # braindecode's table has 100 positions, whatever the trial's length.
    "ctnet": {r"net\.position\.encoding": 0.85},
    # A real signal's spectrum has imaginary parts of mean zero, so the scorer reads zeros there. The weights
    # between real and imaginary parts reach only the imaginary part of equation 13, whose result is real.
    "dpmsnet": {r"trunk\.frequency\.convolution\.(weight|attention\.scores\.0\.weight)": 0.5},
    # torch-geometric's layer ends in a bias, which the batch norm of equation 8 cancels.
    "dssicnn": {r"guidance\.attention\.convolution\.bias": 1.0},
}
pytestmark = pytest.mark.filterwarnings("ignore")


def prepared(name, info, **changes):
    """The network without penalties on its weights, which would give each a gradient; and its trials."""
    no_decay = {key: 0.0 for key in CONFIGS[name]["model"] if key.endswith("_decay")}
    trials = background_batch(name, info, 2 * BATCH)
    return started(learner_of(name, info, **no_decay | changes).network, trials), trials


def idle_shares(network, trials):
    """After each random draw of the weights, the share of each parameter that has had no gradient so far.

    A rectifier is shut in some draws only. What is cut off by design is so in all.
    """
    for module in network.double().modules():
        if isinstance(module, _DropoutNd):
            module.eval()
    parameters = {key: p for key, p in network.named_parameters() if p.requires_grad}
    sizes = [float(p.detach().square().mean().sqrt()) or 0.1 for p in parameters.values()]
    idle = {key: torch.ones_like(p, dtype=torch.bool) for key, p in parameters.items()}
    while True:
        for parameter, size in zip(parameters.values(), sizes, strict=True):
            parameter.data.copy_(size * torch.randn(parameter.shape))
        chosen = torch.randperm(2 * BATCH)[:BATCH]
        x, *graph = (part[chosen] for part in trials)
        # Layers guard against half precision with `float()`, which would bring float32's rounding in.
        with patch.object(torch.Tensor, "float", torch.Tensor.double):
            batch = [x.double(), *graph], torch.arange(BATCH) % 2
            if isinstance(network, TwoDomainNetwork):
                _, loss = network.joint_loss(batch, batch, cross_entropy)
            else:
                _, loss = network.loss(*batch, cross_entropy)
        gradients = torch.autograd.grad(loss, list(parameters.values()), materialize_grads=True)
        largest = max(gradient.abs().max() for gradient in gradients)
        for key, gradient in zip(parameters, gradients, strict=True):
            idle[key] &= ~(gradient.abs() > ROUNDING * largest)
        counted = without_cancelled_biases(idle)
        yield {key: int(part.sum()) / part.numel() for key, part in counted.items() if part.any()}


def without_cancelled_biases(idle):
    """If a unit's weights get a gradient and its bias none, a later norm or softmax cancels the constant."""
    by_plain_name = {re.sub(r"parametrizations\.|\.original1?$", "", key): part for key, part in idle.items()}
    counted = dict(idle)
    for key, bias in idle.items():
        weights = by_plain_name.get(key.removesuffix("bias") + "weight")
        if key.endswith("bias") and weights is not None and len(weights) == len(bias):
            counted[key] = bias & weights.reshape(len(bias), -1).all(1)
    return counted


def complaints(network, trials, excused):
    """Draws until there is none, or until the idle elements have stayed the same for long."""
    history = []
    for shares in idle_shares(network, trials):
        history.append(shares)
        unexcused = {
            key: share
            for key, share in shares.items()
            if not any(re.fullmatch(pattern, key) and share <= most for pattern, most in excused.items())
        }
        if history.count(shares) == (PATIENCE if unexcused else 3) or not shares:
            break
    stale = [pattern for pattern in excused if not any(re.fullmatch(pattern, key) for key in shares)]
    return unexcused | dict.fromkeys(stale, "excused without need")


def lasting_complaints(name, **changes):
    """With few electrodes or few samples, part of a kernel may see only padding. A fault shows with both."""
    excused = EXCUSED.get(name, {})
    first = complaints(*prepared(name, LONG, **changes), excused)
    second = first and complaints(*prepared(name, WIDE, **changes), excused)
    return {key: complaint for key, complaint in first.items() if key in second}


@pytest.mark.parametrize("name", NETWORKS)
def test_every_weight_gets_a_gradient(name):
    assert lasting_complaints(name) == {}


def test_only_networks_that_exist_are_excused():
    assert set(EXCUSED) <= set(NETWORKS)


def test_one_map_that_is_cut_off_is_found():
    network, trials = prepared("gcbnet", WIDE)
    network.second.register_forward_hook(lambda _, __, maps: maps * (torch.arange(16) > 0)[:, None])
    found = complaints(network, trials, {})
    assert found.keys() == {"second.0.weight", "second.0.bias", "classifier.weight"}
    assert found["second.0.weight"] == 1 / 16


def test_a_needless_excuse_is_found():
    assert list(complaints(*prepared("gcbnet", WIDE), {"classifier.weight": 1.0})) == ["classifier.weight"]


def test_the_idle_half_of_dpms_nets_frequency_weights_is_found():
    assert complaints(*prepared("dpmsnet", LONG), {})["trunk.frequency.convolution.weight"] == 0.5


def test_on_half_the_spectrum_none_of_them_is_idle():
    assert complaints(*prepared("dpmsnet", LONG, fipm_output="half_spectrum"), {}) == {}

"""Each dropout acts in training at its rate, not in evaluation, and follows the setting that names it.

Dropout on attention weights may be fused into its layer, so it is known only by the noise that it leaves
when all others are bypassed.
"""

import math
from collections import Counter

import pytest
import torch
from torch import nn
from torch.nn.modules.dropout import _DropoutNd

from tests.models.shipped import CONFIGS, NETWORKS, background_batch, learner_of, recording, started

INFO = recording("C3 Cz C4 Pz", 3, 160)
PROBE_RATES = (0.43, 0.17, 0.63)  # no network has these built in
# How often a pass drops at each setting's rate, or at a rate that the authors fixed.
SITES = {
    "adfcnn": {"dropout": 4},
    "atcnet": {"dropout": 14, 0.5: 3, 0.3: 3},
    "cram": {"dropout": 4},
    "ctnet": {"dropout": 2, 0.1: 1, 0.5: 18},
    "dbconformer": {"dropout": 13, 0.5: 1, 0.3: 1},
    "deep_convnet": {"dropout": 3},
    "dpmsnet": {"dropout": 1},
    "dssicnn": {"dropout": 1},
    "eeg_conformer": {"dropout": 19, 0.5: 1, 0.3: 1},
    "eeg_deformer": {"dropout": 16},
    "eeg_tcnet": {"dropout": 2, "tcn_dropout": 4},
    "eeg_transnet": {"dropout": 26},
    "eegnet": {"dropout": 2},
    "emt": {"dropout": 24, 0.25 * PROBE_RATES[0]: 8},  # alpha x dropout
    "gcbnet": {"dropout": 2},
    "ifnet": {"dropout": 1},
    "lidsn": {"dropout": 7, 0.5: 1, 0.3: 1},
    "mbk_cnn": {"dropout": 4},
    "mi_bminet": {"dropout": 2},
    "moments": {"dropout": 3},
    "msvtnet": {"dropout": 8, 0.5: 7},
    "nexusnet": {"dropout": 2},
    "recommended": {"dropout": 2},
    "sccnet": {"dropout": 1},
    "shallow_convnet": {"dropout": 1},
    "stgf": {"dropout": 1},
    "tcformer": {"dropout": 5, 0.3: 4},
    "tmsanet": {"dropout": 4},
    "tsception": {"dropout": 1},
}
ON_ATTENTION = {
    **dict.fromkeys(("dbconformer", "eeg_conformer", "tcformer", "tmsanet"), "as set"),
    **dict.fromkeys(("ctnet", "msvtnet"), "fixed"),
}
pytestmark = pytest.mark.filterwarnings("ignore")


def rate_settings(name):
    return [key for key in CONFIGS[name]["model"] if "dropout" in key]


def prepared(name, **changes):
    inputs = background_batch(name, INFO, 8)
    return started(learner_of(name, INFO, **changes).network, inputs), inputs


def is_attention(x):
    return bool((x >= 0).all()) and torch.allclose(x.sum(-1), torch.tensor(1.0))


def watch(network, act):
    """Have `act(layer, input, output)` called for each dropout. What it returns replaces the output."""
    for layer in network.modules():
        if isinstance(layer, _DropoutNd):
            layer.inplace = False
            layer.register_forward_hook(lambda layer, args, output: act(layer, args[0], output))


def assert_drops_at_its_rate(layer, before, after):
    present = before.abs() > 1e-20
    factors = after[present] / before[present]
    # Dropout1d and its like draw once per map.
    draws = len(factors) if isinstance(layer, nn.Dropout) else math.prod(before.shape[:2])
    leeway = 0.005 + 6 * math.sqrt(layer.p * (1 - layer.p) / draws)
    assert float((factors == 0).float().mean()) == pytest.approx(layer.p, abs=leeway)
    assert torch.allclose(factors[factors != 0], torch.tensor(1 / (1 - layer.p)), rtol=0.02)


def sites(network, inputs):
    """By rate, the dropouts of a training pass whose output reaches the logits, attention's apart."""
    rates, outputs = [], []

    def measure(layer, before, after):
        assert_drops_at_its_rate(layer, before.detach(), after.detach())
        if layer.p and not is_attention(before):
            rates.append(layer.p)
            outputs.append(after)

    watch(network, measure)
    logits = network(inputs[0].clone().requires_grad_(), *inputs[1:])
    reached = torch.autograd.grad(logits[:, 0].sum(), outputs, allow_unused=True) if outputs else []
    return Counter(rate for rate, gradient in zip(rates, reached, strict=True) if gradient is not None)


@torch.no_grad()
def is_random(network, inputs):
    return not torch.equal(network(*inputs), network(*inputs))


def drops_attention(network, inputs):
    watch(network, lambda _, before, after: after if is_attention(before) else before)
    for module in network.modules():
        if type(module).__name__ == "DropPath":  # TCFormer's stochastic depth
            module.eval()
    return is_random(network, inputs)


@pytest.mark.parametrize("name", NETWORKS)
def test_each_dropout_acts_in_training_at_its_rate(name):
    rates = dict(zip(rate_settings(name), PROBE_RATES, strict=False))
    found = sites(*prepared(name, **rates))
    if name in SITES:
        assert found == {rates.get(rate, rate): count for rate, count in SITES[name].items()}
    else:
        assert set(rates.values()) <= set(found)


@pytest.mark.parametrize("name", NETWORKS)
def test_nothing_is_dropped_in_evaluation(name):
    network, inputs = prepared(name)
    assert not is_random(network.eval(), inputs)


@pytest.mark.parametrize("name", SITES)
def test_attention_weights_are_dropped_where_the_authors_do(name):
    assert drops_attention(*prepared(name)) == (name in ON_ATTENTION)
    if name in ON_ATTENTION:
        without = prepared(name, **dict.fromkeys(rate_settings(name), 0.0))
        assert drops_attention(*without) == (ON_ATTENTION[name] == "fixed")

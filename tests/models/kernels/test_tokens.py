import copy

import pytest
import torch

from mibci.models.fast_path import use_fast_paths
from mibci.models.layers.dropout import use_bit_dropout
from mibci.models.layers.sequences import PreNorm, feed_forward
from mibci.models.lidsn.network import TSIA
from tests.models.checks import assert_equals_formula, perturbed, seeded  # noqa: F401


def seeded_call(module):
    return lambda *given: (torch.manual_seed(3), module(*given))[1]


def assert_fused_equals_plain(layer, node, *inputs):
    """In float64 no kernel applies."""
    twin = copy.deepcopy(perturbed(layer)).double()
    assert node in layer(*inputs).grad_fn.name()
    assert_equals_formula(seeded_call(layer), seeded_call(twin), *inputs, modules=[layer, twin])


@pytest.mark.parametrize(
    ("shape", "hidden", "rate"), [((32, 8, 40), 160, 0.25), ((1, 3, 7), 33, 0.0), ((5, 31, 16), 35, 0.6)]
)
def test_feed_forward(shape, hidden, rate):
    block = PreNorm(shape[2], feed_forward(shape[2], hidden, rate))
    use_bit_dropout(block)
    block.branch[0].bias.requires_grad_(False)
    assert_fused_equals_plain(block, "FeedForward", torch.randn(shape) + 3)


def test_feed_forward_with_dropout_on_its_output():
    block = PreNorm(40, feed_forward(40, 50, 0.25), 0.5)
    use_bit_dropout(block)
    twin, tokens = copy.deepcopy(perturbed(block)).double(), torch.randn(16, 9, 40)
    assert "FeedForward" in block(tokens).grad_fn.next_functions[1][0].next_functions[0][0].name()
    assert_equals_formula(seeded_call(block), seeded_call(twin), tokens, modules=[block, twin])


@pytest.mark.parametrize("change", ["plain", "torch's dropout", "watched"])
def test_feed_forward_is_not_fused_where_it_would_skip_something(change):
    block = PreNorm(4, feed_forward(4, 8, 0.5 * (change == "torch's dropout")))
    use_fast_paths(block, change != "plain")
    if change == "watched":
        block.branch[1].register_forward_hook(lambda *_: None)
    assert "FeedForward" not in block(torch.randn(2, 3, 4)).grad_fn.name()


@pytest.mark.parametrize("extras", [True, False])
@pytest.mark.parametrize(
    ("batch", "tokens", "guides", "width", "heads"),
    [(3, 8, 22, 40, 4), (1, 1, 1, 6, 6), (2, 19, 3, 38, 2), (2, 3, 64, 16, 1)],
)
def test_integration_attention(batch, tokens, guides, width, heads, extras):
    layer = TSIA(width, heads, guides, cosine_gate=extras, embedding=extras)
    inputs = torch.randn(batch, width, tokens).mT, torch.randn(batch, guides, width)
    assert_fused_equals_plain(layer, "IntegrationAttention", *inputs)

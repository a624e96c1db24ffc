"""Checks that the tests of several models share."""

import copy

import pytest
import torch

from mibci.models.fast_path import use_fast_paths
from mibci.models.layers.dropout import as_mask, draw_bits
from tests.models.specs import assert_fast_equals_plain, make_inputs


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def count_parameters(network):
    return sum(parameter.numel() for parameter in network.parameters())


@torch.no_grad()
def perturbed(network):
    """The network away from its starting values, many of which are neutral."""
    for parameter in network.parameters():
        parameter += 0.1 * torch.randn_like(parameter)
    return network


def assert_fast_is_exact(network):
    """Outputs, gradients and statistics agree in float32, and to rounding in float64, as does saliency."""
    network = perturbed(network)
    x, *graph = make_inputs(network.spec)
    x = x * torch.arange(1.0, x.shape[-2] + 1)[:, None] + torch.randn(*x.shape[:-1], 1)
    assert_fast_equals_plain(network, (x, *graph))
    assert_fast_equals_plain(network.double(), (x.double(), *graph), tolerance=1e-8)
    saliencies = []
    for fast in (True, False):
        use_fast_paths(network.eval(), fast)
        leaf = x.double().requires_grad_()
        saliencies += torch.autograd.grad(network(leaf, *graph)[:, 0].sum(), leaf)
    torch.testing.assert_close(*saliencies)


def assert_setting_matters(build, spec, settings):
    """With every weight that fits carried over, the output differs. Without the setting it does not."""
    original, inputs = perturbed(build(spec)).eval(), make_inputs(spec)

    def output_with(changes):
        variant = build(spec, **changes).eval()
        own = variant.state_dict()
        fitting = {k: v for k, v in original.state_dict().items() if k in own and own[k].shape == v.shape}
        variant.load_state_dict(fitting, strict=False)
        return variant(*inputs)

    assert torch.equal(output_with({}), original(*inputs))
    assert not torch.allclose(output_with(settings), original(*inputs), atol=1e-4)


def assert_stages_run(network, count):
    """Each stage runs once, in order, and gives the same batch-first tensor in both forms."""
    results = []
    for fast in (True, False):
        twin, seen = copy.deepcopy(network).eval(), []
        use_fast_paths(twin, fast)
        for name, stage in twin.stages().items():
            stage.register_forward_hook(
                lambda _, __, output, name=name, seen=seen: seen.append((name, output))
            )
        twin(*make_inputs(network.spec, batch=7))
        assert [(name, len(output)) for name, output in seen] == [(name, 7) for name in network.stages()]
        results.append(dict(seen))
    assert len(results[0]) == count
    torch.testing.assert_close(*results, atol=1e-3, rtol=1e-3)


def plain_attention(queries, keys, values, attn_mask=None, dropout_p=0.0, scale=None):
    """`scaled_dot_product_attention` by its formula, with the mask that the fast form would draw."""
    assert attn_mask is None
    weights = (queries @ keys.mT * (scale or queries.shape[-1] ** -0.5)).softmax(-1)
    if dropout_p:
        bits = draw_bits(weights.numel(), dropout_p)
        weights = weights * as_mask(bits, weights.mT.shape, dropout_p, weights.dtype).mT
    return weights @ values


def assert_equals_formula(fused, plain, *arguments, frozen=(), modules=(), tolerance=1e-5):
    """A kernel's result and gradients equal the formula's in float64, as do the two `modules` in use."""
    results = []
    for index, (function, dtype) in enumerate([(fused, torch.float32), (plain, torch.float64)]):
        given = [
            value.detach().to(dtype).requires_grad_(place not in frozen) if torch.is_tensor(value) else value
            for place, value in enumerate(arguments)
        ]
        y, state = function(*given), modules[index].state_dict(keep_vars=True) if modules else {}
        leaves = [value for value in (*given, *state.values()) if getattr(value, "requires_grad", False)]
        incoming = torch.randn(y.shape, generator=torch.Generator().manual_seed(1)).to(dtype)
        results.append([y, *torch.autograd.grad(y, leaves, incoming), *state.values()])
    for found, expected in zip(*results, strict=True):
        scale = max(1.0, expected.abs().max().item())
        torch.testing.assert_close(found.double(), expected.double(), rtol=0, atol=tolerance * scale)

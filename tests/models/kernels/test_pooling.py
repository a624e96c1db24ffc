import copy

import pytest
import torch
from torch import nn
from torch.nn import functional

from mibci.models.kernels.pooling import log_variances, window_means, window_moments
from mibci.models.layers.dropout import BitDropout
from tests.models.checks import assert_equals_formula, perturbed, seeded  # noqa: F401

FUNCTIONS = {"none": torch.clone, "elu": functional.elu, "gelu": functional.gelu}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_activations_and_their_slopes_are_right_to_float32(name):
    x = torch.cat([torch.linspace(-30, 30, 20_001), torch.tensor([-1e30, -200, -1e-6, 1e-6, 200, 1e30])])
    exact = x.double().requires_grad_()
    expected = FUNCTIONS[name](exact)
    found = window_means(x.requires_grad_()[None, None], 1, None, name).flatten()
    (slopes,) = torch.autograd.grad(found.sum(), x)
    torch.testing.assert_close(found, expected.float(), rtol=1e-6, atol=4e-7)
    torch.testing.assert_close(
        slopes, torch.autograd.grad(expected.sum(), exact)[0].float(), rtol=0, atol=2e-6
    )
    assert window_means(torch.full((1, 1, 1), torch.nan), 1, None, name).isnan()


@pytest.mark.parametrize("mode", ["training", "evaluation", "cumulative", "frozen", "absent"])
@pytest.mark.parametrize(
    ("shape", "maps", "window", "activation", "level"),
    [
        ((4, 16, 101), 16, 4, "elu", 0),
        ((3, 40, 250), 40, 125, "gelu", 0),
        ((1, 22, 37), 1, 37, "elu", 0),
        ((2, 6, 9), 2, 1, "gelu", 0),
        ((3, 17, 50), 17, 7, "none", 300),
    ],
)
def test_window_moments(shape, maps, window, activation, level, mode):
    ours = perturbed(nn.BatchNorm1d(maps, momentum=None if mode == "cumulative" else 0.1))
    ours.running_mean += level + torch.randn(maps)
    ours.train(mode in ("training", "cumulative")).requires_grad_(mode != "frozen")
    theirs, absent = copy.deepcopy(ours).double(), mode == "absent"

    def plain(x, offset):
        x = x if absent else theirs(x.reshape(len(x), maps, -1) + offset[:, None]).view(x.shape)
        windows = FUNCTIONS[activation](x).unfold(-1, window, window)
        return torch.stack([windows.mean(-1), windows.var(-1, correction=0)])

    def fused(x, offset):
        return torch.stack(window_moments(x, window, None if absent else ours, activation, offset))

    x, offset = (
        torch.randn(shape) + level + torch.randn(shape[0], 1, 1),
        None if absent else torch.randn(maps),
    )
    assert_equals_formula(fused, plain, x, offset, modules=[] if absent else [ours, theirs], tolerance=1e-4)


def test_log_variances_are_clamped_and_then_pass_no_gradient():
    ours = perturbed(nn.BatchNorm1d(19))
    theirs = copy.deepcopy(ours).double()

    def plain(x, offset):
        maps = functional.elu(theirs(x + offset[:, None]))
        return maps.unfold(-1, 5, 5).var(-1, correction=0).clamp(0.2, 1.0).log()

    def fused(x, offset):
        return log_variances(x, 5, (0.2, 1.0), ours, "elu", offset)

    assert_equals_formula(fused, plain, torch.randn(3, 19, 52), torch.randn(19), modules=[ours, theirs])


@pytest.mark.parametrize("maps", [16, 21])
def test_fused_dropout_keeps_the_rate_and_masks_the_gradient_alike(maps):
    x = (torch.rand(8, maps, 1000) + 1).requires_grad_()
    y = window_means(x, 2, dropout=BitDropout(0.2))
    y.sum().backward()
    assert set(x.grad.unique().tolist()) == {0, 0.625}
    torch.testing.assert_close(y, (x * x.grad).unflatten(-1, (-1, 2)).sum(-1))
    assert ((y == 0).float().mean((0, 2)) - 0.2).abs().max() < 0.03
    assert ((y == 0).float().transpose(0, 1).flatten(1).corrcoef() - torch.eye(maps)).abs().max() < 0.08


def test_a_watched_dropout_layer_is_called():
    dropout, seen = BitDropout(0.5), []
    dropout.register_forward_hook(lambda *call: seen.append(call[2]))
    assert window_means(torch.randn(2, 3, 8), 2, dropout=dropout) is seen[0]

import copy

import pytest
import torch
from torch import nn
from torch.nn import functional

from mibci.models.kernels.filters import convolution, depthwise, fold_norm, lag_moments, signal_moments
from tests.models.checks import assert_equals_formula, perturbed, seeded  # noqa: F401


def signals(batch, maps, samples, maps_last):
    return (
        torch.randn(batch, samples, maps).mT if maps_last else torch.randn(batch, maps, samples + 2)[..., 2:]
    )


def conv1d(x, weight, bias, padding, stride):
    return functional.conv1d(
        functional.pad(x, padding), weight, bias, stride, groups=x.shape[1] // weight.shape[1]
    )


@pytest.mark.parametrize("maps_last", [False, True])
@pytest.mark.parametrize(
    ("batch", "groups", "inputs", "maps", "taps", "samples", "padding", "stride"),
    [
        (3, 1, 27, 64, 1, 101, (0, 0), 1),
        (2, 4, 16, 16, 5, 50, (2, 2), 1),
        (5, 1, 1, 16, 25, 203, (12, 12), 5),
        (1, 3, 2, 7, 8, 9, (3, 4), 2),
        (2, 2, 19, 21, 1, 8, (2, 1), 3),
        (1, 1, 1, 1, 1, 1, (0, 0), 1),
        (2, 1, 3, 40, 9, 5, (11, 4), 1),
    ],
)
def test_convolution(batch, groups, inputs, maps, taps, samples, padding, stride, maps_last):
    x = signals(batch, groups * inputs, samples, maps_last)
    weight, bias = torch.randn(groups * maps, inputs, taps), torch.randn(groups * maps)
    assert_equals_formula(convolution, conv1d, x, weight, bias, padding, stride)
    assert_equals_formula(convolution, conv1d, x, weight, None, padding, stride, frozen=[1])


SHAPES = [
    (3, 1, 16, 64, 250, (32, 32), 1),
    (2, 3, 16, 25, 101, (12, 12), 2),
    (1, 2, 21, 8, 9, (3, 4), 3),
    (2, 1, 40, 63, 5, (31, 31), 1),
    (2, 1, 3, 2, 40, (7, 0), 5),
    (1, 1, 1, 1, 1, (0, 0), 1),
]
shapes = pytest.mark.parametrize(("batch", "groups", "maps", "taps", "samples", "padding", "stride"), SHAPES)


@shapes
@pytest.mark.parametrize("maps_last", [False, True])
def test_depthwise(batch, groups, maps, taps, samples, padding, stride, maps_last):
    assert_equals_formula(
        lambda x, taps, bias: depthwise(x, taps, padding, stride, bias=bias),
        lambda x, taps, bias: conv1d(x, taps[:, None], bias, padding, stride),
        *(signals(batch, maps, samples, maps_last), torch.randn(maps, taps), torch.randn(maps)),
    )


@shapes
@pytest.mark.parametrize("frozen", [[], [0], [0, 1, 2]])
def test_depthwise_of_mixtures(batch, groups, maps, taps, samples, padding, stride, frozen):
    def plain(x, mixing, shift, taps, bias):
        return conv1d(conv1d(x, mixing[..., None], shift, (0, 0), 1), taps[:, None], bias, padding, stride)

    def fused(x, mixing, shift, taps, bias):
        return depthwise(x, taps, padding, stride, mixing=mixing, shift=shift, bias=bias)

    weights = [torch.randn(groups * maps, *shape) for shape in ((11,), (), (taps,), ())]
    assert_equals_formula(fused, plain, signals(batch, groups * 11, samples, False), *weights, frozen=frozen)


@pytest.mark.parametrize(
    ("samples", "length", "padding"),
    [(250, 64, (32, 32)), (37, 9, (0, 0)), (5, 25, (12, 13)), (1, 1, (0, 0))],
)
def test_lag_moments(samples, length, padding):
    x = torch.randn(13, 3, samples).cumsum(-1) + 5
    windows = functional.pad(x.double(), padding).unfold(-1, length, 1).flatten(0, 2)
    mean, covariance, count = lag_moments(x, length, padding)
    assert count == len(windows)
    torch.testing.assert_close(mean, windows.mean(0), rtol=1e-5, atol=1e-5)
    torch.testing.assert_close(covariance, windows.T.cov(correction=0).view(length, -1), rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("shape", [(4, 22, 101), (1, 1, 2), (2, 9, 16)])
def test_signal_moments_lose_nothing_to_an_offset(shape):
    x = torch.randn(shape) + 1000
    mean, covariance, _ = signal_moments(x)
    rows = x.double().transpose(0, 1).flatten(1)
    torch.testing.assert_close(mean, rows.mean(1), rtol=1e-6, atol=0)
    torch.testing.assert_close(covariance, rows.cov(correction=0).view(shape[1], -1), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: convolution(x, torch.ones(4, 4, 1)),
        lambda x: convolution(x, torch.ones(4, 6, 11)),
        lambda x: depthwise(x, torch.ones(3, 2), (0, 0)),
        lambda x: depthwise(x, torch.ones(6, 12), (1, 0)),
        lambda x: depthwise(x, torch.ones(4, 2), (0, 0), mixing=torch.ones(4, 5)),
    ],
)
def test_sizes_that_do_not_fit_never_reach_the_loops(call):
    with pytest.raises(RuntimeError, match="not fit"):
        call(torch.ones(2, 6, 10))


@pytest.mark.parametrize(("maps", "inputs", "copies"), [(8, 64, 2), (40, 3, 1), (1, 1, 3)])
def test_a_folded_norm_gives_the_norm_of_the_filters_output(maps, inputs, copies):
    ours, x = perturbed(nn.BatchNorm1d(maps)), torch.randn(3, inputs, 41) + 2
    theirs = copy.deepcopy(ours).double()

    def fused(filters):
        folded, shifts = fold_norm(filters, ours, signal_moments(x), copies)
        return folded @ x + shifts[:, None]

    def plain(filters):
        return theirs(filters @ x.double()).repeat_interleave(copies, 1)

    assert_equals_formula(fused, plain, torch.randn(maps, inputs), modules=[ours, theirs], tolerance=1e-4)

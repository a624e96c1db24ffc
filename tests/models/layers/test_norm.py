import pytest
import torch
from torch import nn
from torch.nn import functional

from mibci.models.layers.norm import MapNorm, filtered_means, filtered_squares


@pytest.mark.parametrize(("samples", "length"), [(50, 7), (7, 7), (3, 15), (20, 1), (130, 65)])
@pytest.mark.parametrize("shared", [False, True])
def test_the_moments_are_those_of_the_filtered_signal(samples, length, shared):
    torch.manual_seed(0)
    x, taps = torch.randn(2, 3, samples).double() + 100, torch.randn(1 if shared else 2, 4, length)
    windows = functional.pad(x.double(), (length // 2, length // 2)).unfold(-1, length, 1)
    filtered = windows.flatten(1, 2) @ taps.double().mT
    torch.testing.assert_close(filtered_means(x, taps), filtered.mean(1))
    torch.testing.assert_close(filtered_squares(x, taps), filtered.square().mean(1))


def test_the_norm_keeps_its_digits_under_a_large_offset():
    x = torch.randn(4, 3, 500, generator=torch.Generator().manual_seed(0)) + 1000
    torch.testing.assert_close(
        MapNorm(3)(x), nn.BatchNorm1d(3).double()(x.double()).float(), atol=1e-3, rtol=0
    )

import pytest
import torch
from torch.nn import functional

from mibci.models.layers.window_moments import window_moments


@pytest.mark.parametrize(("samples", "length"), [(1, 1), (3, 9), (27, 9), (100, 65)])
def test_moments_are_those_of_the_padded_windows(samples, length):
    x = torch.randn(2, 3, samples, generator=torch.Generator().manual_seed(0)) + 2
    windows = functional.pad(x.double(), (length // 2,) * 2).unfold(-1, length, 1).flatten(1, 2)
    expected = windows.mean(1), windows.mT @ windows / windows.shape[1]
    torch.testing.assert_close(window_moments(x, length), expected)

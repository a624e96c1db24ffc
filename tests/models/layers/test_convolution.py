import numpy as np
import pytest
import torch

from mibci.models.layers.spectral import fft_convolution


@pytest.mark.parametrize(("samples", "length"), [(1, 1), (5, 63), (194, 63), (195, 63), (700, 17)])
def test_fft_convolution_is_a_padded_correlation(samples, length):
    torch.manual_seed(0)
    x, weight = torch.randn(1, 2, samples).double(), torch.randn(1, 2, length).double()
    pairs = zip(x[0].numpy(), weight[0].numpy(), strict=True)
    expected = sum(np.correlate(np.pad(row, length // 2), kernel) for row, kernel in pairs)
    np.testing.assert_allclose(fft_convolution(x, weight)[0, 0], expected, atol=1e-10)

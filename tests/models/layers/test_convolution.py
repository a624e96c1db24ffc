import numpy as np
import pytest
import torch
from torch.nn import functional

from mibci.models.layers.convolution import suits_window_product, window_product
from mibci.models.layers.spectral import fft_convolution


@pytest.mark.parametrize(
    ("batch", "samples", "taps", "padding", "biased"),
    [(7, 700, 25, (0, 0), True), (2, 30, 8, (3, 4), False), (1, 5, 9, (4, 4), True)],
)
def test_the_window_product_is_a_convolution(batch, samples, taps, padding, biased):
    torch.manual_seed(0)
    x, weight, bias = (torch.randn(shape).double() for shape in ((batch, 3, samples), (5, 3, taps), (5,)))
    learned, results = [weight.requires_grad_(), *[bias.requires_grad_()] * biased], []
    bias = bias if biased else None
    for y in (
        window_product(x, weight, bias, padding),
        functional.conv1d(functional.pad(x, padding), weight, bias),
    ):
        results.append([y, *torch.autograd.grad(y.sin().sum(), learned)])
    torch.testing.assert_close(*results)


def test_the_window_product_is_passed_over_where_the_input_needs_a_gradient():
    x, weight = torch.randn(2, 3, 50), torch.randn(5, 3, 9)
    assert suits_window_product(x, weight) and not suits_window_product(x.requires_grad_(), weight)


@pytest.mark.parametrize(("samples", "length"), [(1, 1), (5, 63), (194, 63), (195, 63), (700, 17)])
def test_fft_convolution_is_a_padded_correlation(samples, length):
    torch.manual_seed(0)
    x, weight = torch.randn(1, 2, samples).double(), torch.randn(1, 2, length).double()
    pairs = zip(x[0].numpy(), weight[0].numpy(), strict=True)
    expected = sum(np.correlate(np.pad(row, length // 2), kernel) for row, kernel in pairs)
    np.testing.assert_allclose(fft_convolution(x, weight)[0, 0], expected, atol=1e-10)

import pytest
import torch
from torch import nn

from mibci.models.fast_path import without_kernels
from mibci.models.layers.norm import MapNorm
from mibci.models.layers.variance import LogVariance
from mibci.models.layers.vectorised import ELU, AveragePool


@pytest.mark.parametrize(
    ("ours", "reference"),
    [
        (MapNorm(3), nn.BatchNorm2d(3)),
        (ELU(), nn.ELU()),
        (AveragePool(4), nn.AvgPool2d((1, 4))),
        (AveragePool(6, 4), nn.AvgPool2d((1, 6), (1, 4))),
        (LogVariance(5, unbiased=True), lambda x: x[..., :20].unflatten(-1, (4, 5)).var(-1).log()),
    ],
    ids=["norm", "elu", "pool", "overlapping pool", "log-variance"],
)
def test_layers_equal_pytorchs(ours, reference):
    x = (3 * torch.randn(4, 3, 2, 22, generator=torch.Generator().manual_seed(0)) + 1).requires_grad_()
    results = []
    for layer in (ours, reference):
        y = layer(x)
        (gradient,) = torch.autograd.grad(y.sin().sum(), x)
        results.append([y, gradient, *(layer.buffers() if isinstance(layer, nn.Module) else ())])
    torch.testing.assert_close(*results, atol=1e-5, rtol=1e-4)


def test_elu_of_a_single_trial():
    x = torch.linspace(-120, 120, 999)
    with without_kernels():
        torch.testing.assert_close(ELU()(x), nn.ELU()(x))

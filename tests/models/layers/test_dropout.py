import pytest
import torch
from scipy.stats import binom, chisquare
from torch import nn

from mibci.models.fast_path import use_fast_paths
from mibci.models.layers.dropout import use_bit_dropout

COUNT = 2**20


def layer(rate):
    dropout = nn.Dropout(rate)
    use_bit_dropout(dropout)
    return dropout


def dropped(rate, seed=0, calls=1):
    torch.manual_seed(seed)
    return torch.stack([layer(rate)(torch.ones(COUNT // calls)) == 0 for _ in range(calls)])


@pytest.mark.parametrize("rate", [0.001, 0.1, 0.25, 0.3, 0.4, 0.5, 0.75, 0.99])
def test_the_rate_is_the_one_asked_for(rate):
    low, high = binom.interval(1 - 1e-6, COUNT, rate)
    assert low <= dropped(rate).sum() <= high


@pytest.mark.parametrize("rate", [0.3, 0.5])
@pytest.mark.parametrize("apart", [1, 8, 64, "calls", "seeds"])
def test_values_are_dropped_independently(apart, rate):
    """All 16 patterns of four values: in one byte, one word, four words, four calls or four seeds."""
    if apart == "seeds":
        fours = torch.cat([dropped(rate, seed) for seed in range(4)]).T
    else:
        fours = (
            dropped(rate, calls=4).T
            if apart == "calls"
            else dropped(rate).view(-1, 4, apart).mT.reshape(-1, 4)
        )
    found = torch.bincount((fours * 2 ** torch.arange(4)).sum(1))
    chances = [rate ** n.bit_count() * (1 - rate) ** (4 - n.bit_count()) for n in range(16)]
    assert chisquare(found, [len(fours) * chance for chance in chances]).pvalue > 1e-4


def test_the_mask_follows_from_torchs_seed_alone():
    first, _, again = (dropped(0.3, seed) for seed in (5, 6, 5))
    assert torch.equal(first, again)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_what_is_kept_is_scaled_and_so_is_its_gradient(dtype):
    x = (torch.rand(71, 3, 31, dtype=dtype) + 1).requires_grad_()
    y = layer(0.2)(x.mT).mT
    y.sum().backward()
    assert y.dtype == dtype and set(x.grad.unique().tolist()) == {0, 1.25}
    torch.testing.assert_close(y, x * x.grad)


def test_without_fast_paths_it_is_pytorchs_own():
    ours, outputs = layer(0.3), []
    use_fast_paths(ours, False)
    for dropout in (ours, nn.Dropout(0.3), layer(0.3)):
        torch.manual_seed(0)
        outputs.append(dropout(torch.ones(10_000)))
    assert torch.equal(outputs[0], outputs[1]) and not torch.equal(outputs[0], outputs[2])


@pytest.mark.parametrize(("rate", "training", "value"), [(0.0, True, 1), (1.0, True, 0), (0.5, False, 1)])
def test_the_cases_without_chance(rate, training, value):
    assert (layer(rate).train(training)(torch.ones(10_000)) == value).all()

import pytest
import torch
from torch.nn import functional

from mibci.models.layers.narrow_attention import narrow_attention


@pytest.mark.parametrize(
    ("heads", "n_queries", "n_keys"),
    [((9, 10), 61, 61), ((2, 1), 5, 3), ((1, 2), 400, 400)],
    ids=["several chunks", "fewer keys", "one head fills a chunk"],
)
def test_it_equals_pytorchs_attention(heads, n_queries, n_keys):
    torch.manual_seed(0)
    operands = [torch.randn(*heads, 4, n).double().requires_grad_() for n in (n_queries, n_keys, n_keys)]
    ours = narrow_attention(*operands, 0.3)
    theirs = functional.scaled_dot_product_attention(*(x.mT for x in operands), scale=0.3).mT
    torch.testing.assert_close(*([y, *torch.autograd.grad(y.sin().sum(), operands)] for y in (ours, theirs)))

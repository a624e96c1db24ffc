import pytest
import torch
from torch.nn import functional

from mibci.models.layers.dropout import use_bit_dropout
from mibci.models.layers.sequences import SelfAttention, dropped_attention, narrow_attention
from tests.models.checks import plain_attention


@pytest.mark.parametrize(
    ("heads", "n_queries", "n_keys"),
    [((9, 10), 61, 61), ((2, 1), 5, 3), ((1, 2), 400, 400)],
    ids=["several chunks", "fewer keys", "one head fills a chunk"],
)
def test_narrow_attention_equals_pytorchs_attention(heads, n_queries, n_keys):
    torch.manual_seed(0)
    operands = [torch.randn(*heads, 4, n).double().requires_grad_() for n in (n_queries, n_keys, n_keys)]
    ours = narrow_attention(*operands, 0.3)
    theirs = functional.scaled_dot_product_attention(*(x.mT for x in operands), scale=0.3).mT
    torch.testing.assert_close(*([y, *torch.autograd.grad(y.sin().sum(), operands)] for y in (ours, theirs)))


@pytest.mark.parametrize(
    ("shape", "n_keys", "offset"),
    [((9, 10, 61, 4), 61, 0), ((2, 3, 5, 2), 7, 0), ((2, 3, 9, 4), 9, 200)],
    ids=["several chunks", "more keys than queries", "scores that would overflow"],
)
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 1e-3), (torch.float64, 1e-9)])
def test_attention_equals_its_formula(shape, n_keys, offset, dtype, tolerance):
    torch.manual_seed(0)
    shapes = [shape, *2 * [(*shape[:2], n_keys, shape[3])]]
    operands = [torch.randn(shape, dtype=dtype, requires_grad=True) for shape in shapes]
    operands[1].data += offset  # the same for all keys, so the softmax cancels it
    incoming, results = torch.randn(shape, dtype=dtype), []
    for attend in (
        lambda: dropped_attention(*(x.mT for x in operands), 0.3, shape[3] ** -0.5).mT,
        lambda: plain_attention(*operands, dropout_p=0.3),
    ):
        torch.manual_seed(1)
        output = attend()
        results.append([output, *torch.autograd.grad(output, operands, incoming)])
    for found, expected in zip(*results, strict=True):
        torch.testing.assert_close(found, expected, rtol=0, atol=tolerance * expected.abs().max().item())


def test_a_layer_of_attention_gives_the_same_with_its_dropout_fused():
    attention, tokens = SelfAttention(8, 2, 4, weight_dropout=0.4, scale=0.2), torch.randn(3, 40, 8)
    use_bit_dropout(attention)
    torch.manual_seed(0)
    fused = attention(tokens)
    torch.manual_seed(0)
    heads = (x.unflatten(-1, (2, 4)).transpose(1, 2) for x in attention.projection(tokens).chunk(3, -1))
    plain = plain_attention(*heads, dropout_p=0.4, scale=0.2)
    torch.testing.assert_close(fused, attention.output(plain.transpose(1, 2).flatten(2)))

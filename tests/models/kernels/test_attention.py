import pytest
import torch

from mibci.models.kernels.attention import dropped_attention
from tests.models.checks import assert_equals_formula, plain_attention, seeded  # noqa: F401


@pytest.mark.parametrize("rate", [0.0, 0.3])
@pytest.mark.parametrize(
    ("shape", "n_keys", "offset"),
    [
        ((3, 10, 69, 4), 69, 0),
        ((2, 3, 5, 2), 7, 0),
        ((1, 2, 32, 37), 1, 0),
        ((1, 1, 1, 16), 40, 0),
        ((2, 3, 9, 4), 9, 200),
    ],
    ids=["narrow heads", "more keys than queries", "one key", "one query", "scores that would overflow"],
)
def test_attention_equals_its_formula(shape, n_keys, offset, rate):
    queries, (keys, values) = torch.randn(shape), torch.randn(2, *shape[:2], shape[3], n_keys).mT
    keys += offset  # the same for all keys, so the softmax cancels it
    assert_equals_formula(
        lambda *operands: (torch.manual_seed(1), dropped_attention(*operands, rate, 0.4))[1],
        lambda *operands: (torch.manual_seed(1), plain_attention(*operands, dropout_p=rate, scale=0.4))[1],
        queries,
        keys,
        values,
        tolerance=1e-3 if offset else 1e-5,
    )


@pytest.mark.parametrize(
    ("keys", "values"), [((2, 3, 6, 4), (2, 3, 5, 4)), 2 * [(2, 1, 5, 4)], 2 * [(2, 3, 5, 3)]]
)
def test_operands_that_do_not_fit_are_refused(keys, values):
    with pytest.raises(RuntimeError, match="do not fit"):
        dropped_attention(torch.zeros(2, 3, 5, 4), torch.zeros(keys), torch.zeros(values), 0.0, 1.0)

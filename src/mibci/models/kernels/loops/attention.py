"""Softmax attention with dropout, one head at a time. A vector's lanes are neighbouring queries.

Operands are (batch, heads, tokens, width). `tables` are (keys, queries), and `turned` (width, queries),
both in whole vectors.
"""

from typing import Any

from mibci.models.kernels.loops.activations import exp, maximum
from mibci.models.kernels.loops.compiler import (
    Bytes1,
    Floats2,
    Floats3,
    Strided2,
    Strided4,
    helper,
    kernel,
    subroutine,
)
from mibci.models.kernels.loops.matrices import multiply, transpose
from mibci.models.kernels.loops.vectors import LANES, load_whole, store, where_bits, zeros


@subroutine
def _weigh(
    queries: Strided2, keys: Strided2, scale: float, turned: Floats2, powers: Floats2, shares: Floats2
) -> None:
    """The softmax's numerators, and in `shares` the inverse of each query's sum of them."""
    transpose(queries, turned)
    multiply(keys, turned, turned[:0], powers)
    for i in range(0, len(queries), LANES):
        top, sums = load_whole(powers, 0, i), zeros()
        for j in range(1, len(keys)):
            top = maximum(top, load_whole(powers, j, i))
        for j in range(len(keys)):
            power = exp((load_whole(powers, j, i) - top) * scale)
            sums += power
            store(power, powers, j, i)
        store(1.0 / sums, shares, 0, i)


@helper
def _dropped(weights: Any, bits: Any, gain: float, place: int) -> Any:
    return where_bits(weights * gain, bits, place) if len(bits) else weights


@kernel
def attend(
    queries: Strided4,
    keys: Strided4,
    values: Strided4,
    scale: float,
    bits: Bytes1,
    gain: float,
    turned: Floats3,
    tables: Floats3,
    shares: Floats2,
    out: Strided4,
) -> None:
    (batch, heads, count, _), n_keys, weights = queries.shape, keys.shape[2], tables[0]
    for b in range(batch):
        for h in range(heads):
            _weigh(queries[b, h], keys[b, h], scale, turned[0], weights, shares)
            for j in range(n_keys):
                first = ((b * heads + h) * n_keys + j) * count
                for i in range(0, count, LANES):
                    weight = load_whole(weights, j, i) * load_whole(shares, 0, i)
                    store(_dropped(weight, bits, gain, first + i), weights, j, i)
            multiply(values[b, h].T, weights, weights[:0], turned[0])
            transpose(turned[0, :, :count], out[b, h])


@kernel
def attend_gradients(
    queries: Strided4,
    keys: Strided4,
    values: Strided4,
    scale: float,
    bits: Bytes1,
    gain: float,
    turned: Floats3,
    tables: Floats3,
    shares: Floats2,
    of_out: Strided4,
    of_queries: Strided4,
    of_keys: Strided4,
    of_values: Strided4,
) -> None:
    """The weights are made again, which is quicker than to store them."""
    (batch, heads, count, _), n_keys = queries.shape, keys.shape[2]
    weights, of_scores, none = tables[0], tables[1], tables[0, :0]
    for b in range(batch):
        for h in range(heads):
            _weigh(queries[b, h], keys[b, h], scale, turned[0], weights, shares)
            transpose(of_out[b, h], turned[1])
            multiply(values[b, h], turned[1], none, of_scores)
            for i in range(0, count, LANES):
                first, share, mean = (b * heads + h) * n_keys * count + i, load_whole(shares, 0, i), zeros()
                for j in range(n_keys):
                    of_weight = _dropped(load_whole(of_scores, j, i), bits, gain, first + j * count)
                    mean += of_weight * load_whole(weights, j, i)
                    store(of_weight, of_scores, j, i)
                for j in range(n_keys):
                    weight = load_whole(weights, j, i) * share
                    store((load_whole(of_scores, j, i) - mean * share) * (weight * scale), of_scores, j, i)
                    store(_dropped(weight, bits, gain, first + j * count), weights, j, i)
            multiply(weights[:, :count], of_out[b, h], none, of_values[b, h])
            multiply(of_scores[:, :count], queries[b, h], none, of_keys[b, h])
            multiply(keys[b, h].T, of_scores, none, turned[1])
            transpose(turned[1, :, :count], of_queries[b, h])

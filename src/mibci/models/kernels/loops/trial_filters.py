"""Filters that differ from trial to trial: mixtures, those of paired maps, and the power let through."""

from typing import Any

from llvmlite import ir
from numba import types

from mibci.models.kernels.loops.compiler import Doubles1, Floats2, Floats3, Floats4, Strided3, helper, kernel
from mibci.models.kernels.loops.matrices import multiply
from mibci.models.kernels.loops.vectors import (
    LANES,
    ROWS,
    VECTOR,
    _instruction,
    at,
    load,
    load_block,
    store,
    store_block,
    total,
    zero_block,
    zeros,
)

Doubles3: Any = types.float64[:, :, ::1]


@_instruction(VECTOR)
def _swapped(site: Any) -> Any:
    """_swapped(vector): with each lane and its neighbour exchanged."""
    vector = site.builder.extract_value(site.given[0], 0)
    order = ir.VectorType(ir.IntType(32), LANES)([lane ^ 1 for lane in range(LANES)])
    return [site.builder.shuffle_vector(vector, vector, order)]


@kernel
def multiply_each(a: Strided3, b: Floats3, out: Floats3) -> None:
    for trial in range(len(a)):
        multiply(a[trial], b[trial], out[trial, :0], out[trial])


@helper
def _both_ways(x: Any, trial: int, m: int, before: int, padded: Any) -> None:
    """A vector of maps, and one of their partners."""
    for t in range(x.shape[1]):
        store(load(x, trial, t, m), padded, 0, before + t, 0)
        store(_swapped(load(x, trial, t, m)), padded, 1, before + t, 0)


@kernel
def filter_pairs(x: Floats3, kernels: Floats4, backwards: bool, y: Floats3, padded: Floats3) -> None:
    """Or `backwards`, from the result's gradient to the input's. `padded` starts as zeros."""
    (_, samples, maps), taps = x.shape, kernels.shape[2]
    for trial in range(len(x)):
        for m in range(0, maps, LANES):
            _both_ways(x, trial, m, taps // 2 if backwards else (taps - 1) // 2, padded)
            for t in range(0, samples, ROWS):
                block = zero_block()
                for side in range(2):
                    for tap in range(taps):
                        weight = load(kernels, trial, side, taps - 1 - tap if backwards else tap, m)
                        weight = _swapped(weight) if backwards and side else weight
                        block += load_block(LANES, padded, side, t + tap, 0) * weight
                store_block(block, samples - t, maps, y, trial, t, m)


@kernel
def learn_pairs(x: Floats3, gradient: Floats3, of_kernels: Floats4, padded: Floats3) -> None:
    (_, samples, maps), taps = x.shape, of_kernels.shape[2]
    for trial in range(len(x)):
        for m in range(0, maps, LANES):
            _both_ways(x, trial, m, (taps - 1) // 2, padded)
            for side in range(2):
                for tap in range(0, taps, ROWS):
                    block = zero_block()
                    for t in range(samples):
                        block += load_block(LANES, padded, side, tap + t, 0) * load(gradient, trial, t, m)
                    store_block(block, taps - tap, maps, of_kernels, trial, side, tap, m)


@kernel
def window_products(padded: Doubles3, samples: int, products: Doubles3, lags: Doubles1) -> None:
    """Each trial's sum of the outer products of its rows' windows. Four zeros follow the padding.

    One step down a diagonal, the first product leaves the sum and another joins it.
    """
    length = products.shape[1]
    for trial in range(len(padded)):
        rows, out = padded[trial], products[trial]
        for lag in range(0, length, 4):
            a = b = c = d = 0.0
            for row in range(len(rows)):
                here, there = rows[row], rows[row, lag:]
                for t in range(samples):
                    a, b = a + here[t] * there[t], b + here[t] * there[t + 1]
                    c, d = c + here[t] * there[t + 2], d + here[t] * there[t + 3]
            lags[lag], lags[lag + 1], lags[lag + 2], lags[lag + 3] = a, b, c, d
        for i in range(length):
            for lag in range(length - i):
                out[i, i + lag] = out[i + lag, i] = lags[lag]
            for row in range(len(rows)):
                leaving, joining = rows[row, i:], rows[row, samples + i :]
                for lag in range(length - i):
                    lags[lag] += joining[0] * joining[lag] - leaving[0] * leaving[lag]


@kernel
def through_products(
    padded: Floats3, samples: int, of_products: Floats3, of_x: Floats3, running: Floats2
) -> None:
    """The rows' gradient, from the symmetric one of `window_products`, doubled.

    It is a filter whose taps are the sums of the diagonals; near the ends, of a part of each. `padded` has
    length - 1 zeros before each row, and as many and a block after it. `of_x` has room for whole blocks,
    and `running` starts as zeros.
    """
    length = of_products.shape[1]
    reach, taps = length // 2, 2 * length - 1
    for trial in range(len(padded)):
        for i in range(length):
            for tap in range(0, taps, LANES):
                store(load(running, i, tap), running, i + 1, tap)
            for j in range(0, length, LANES):
                tap = length - 1 - i + j
                store(load(running, i, tap) + load(of_products, trial, i, j), running, i + 1, tap)
        for row in range(padded.shape[1]):
            for t in range(0, samples, ROWS * LANES):
                block = zero_block()
                for tap in range(taps):
                    block += load_block(LANES, padded, trial, row, t + tap) * at(running, length, tap)
                store_block(block, ROWS, LANES, of_x, trial, row, t)
            for t in range(samples):
                low, high = max(0, t + reach - samples + 1), min(length, t + reach + 1)
                if high - low < length:
                    part = zeros()
                    for tap in range(0, taps, LANES):
                        weights = load(running, high, tap) - load(running, low, tap)
                        part += load(padded, trial, row, t + tap) * weights
                    of_x[trial, row, t] = total(part)

"""MFF-DANet's convolutions of a few maps, with LANES signals in the lanes of a vector.

A tile of those signals goes through all three layers while it is in the cache. Its arrays are (maps, time,
LANES), with zeros in a margin before the samples and in a margin and a block after them.
"""

from typing import Any

from mibci.models.kernels.loops.compiler import Floats1, Floats2, Floats3, Floats4, helper, kernel
from mibci.models.kernels.loops.vectors import (
    LANES,
    ROWS,
    at,
    formula,
    load,
    load_block,
    store,
    store_block,
    total,
    zero_block,
    zeros,
)


@formula
def leaked(value: Any, sign: Any, slope: Any) -> Any:
    return sign.if_above(0.0, value, value * slope)


@helper
def _gather(x: Any, tile: int, into: Any, margin: int) -> None:
    """Lanes beyond the last signal keep what they held."""
    for lane in range(min(LANES, len(x) - tile * LANES)):
        for t in range(x.shape[1]):
            into[0, margin + t, lane] = at(x, tile * LANES + lane, t)


@helper
def _filtered(source: Any, weight: Any, output: int, t: int) -> Any:
    """ROWS samples of one map."""
    sums = zero_block()
    for i in range(weight.shape[1]):
        for tap in range(weight.shape[2]):
            sums += load_block(LANES, source, i, t + tap, 0) * at(weight, output, i, tap)
    return sums


@helper
def _layer(source: Any, weight: Any, bias: Any, slope: float, samples: int, into: Any) -> None:
    for t in range(0, samples, ROWS):
        for m in range(len(weight)):
            z = _filtered(source, weight, m, t) + at(bias, m)
            store_block(leaked(z, z, slope), samples - t, LANES, into, m, weight.shape[2] // 2 + t, 0)


@kernel
def convolve(
    x: Floats2,
    w1: Floats3,
    b1: Floats1,
    w2: Floats3,
    b2: Floats1,
    w3: Floats3,
    b3: Floats1,
    slope: float,
    offset: int,
    maps: Floats4,
    means: Floats2,
    signals: Floats3,
    first: Floats3,
    second: Floats3,
) -> None:
    """One scale's share of `maps` (tiles, maps, samples + ROWS, LANES) and `means`, from map `offset` on."""
    samples, margin = x.shape[1], w1.shape[2] // 2
    for tile in range(len(maps)):
        _gather(x, tile, signals, margin)
        _layer(signals, w1, b1, slope, samples, first)
        _layer(first, w2, b2, slope, samples, second)
        for t in range(0, samples, ROWS):
            for m in range(len(w3)):
                z = _filtered(second, w3, m, t) + at(b3, m) + load_block(LANES, first, m, margin + t, 0)
                store_block(leaked(z, z, slope), ROWS, LANES, maps, tile, offset + m, t, 0)
        for m in range(offset, offset + len(w3)):
            mean = zeros()
            for t in range(samples):
                mean += load(maps, tile, m, t, 0)
            store(mean / samples, means, m, tile * LANES)


@helper
def _learn(source: Any, gradient: Any, samples: int, of_weight: Any, of_bias: Any, sums: Any) -> None:
    """Adds a tile's share to the gradients of a layer's parameters."""
    taps = of_weight.shape[2]
    for m in range(len(of_weight)):
        plain = zeros()
        for t in range(samples):
            plain += load(gradient, m, taps // 2 + t, 0)
        of_bias[m] += total(plain)
        for i in range(of_weight.shape[1]):
            for start in range(0, taps, ROWS):
                block = zero_block()
                for t in range(samples):
                    block += load_block(LANES, source, i, start + t, 0) * load(gradient, m, taps // 2 + t, 0)
                store_block(block, ROWS, LANES, sums, 0, 0)
                for row in range(min(ROWS, taps - start)):
                    of_weight[m, i, start + row] += total(load(sums, row, 0))


@kernel
def learn(
    x: Floats2,
    w1: Floats3,
    b1: Floats1,
    w2: Floats3,
    b2: Floats1,
    back2: Floats3,
    back3: Floats3,
    slope: float,
    offset: int,
    maps: Floats4,
    of_mixed: Floats3,
    shares: Floats2,
    of_means: Floats2,
    of_w1: Floats3,
    of_b1: Floats1,
    of_w2: Floats3,
    of_b2: Floats1,
    of_w3: Floats3,
    of_b3: Floats1,
    signals: Floats3,
    first: Floats3,
    second: Floats3,
    outer: Floats3,
    sums: Floats2,
) -> None:
    """The gradients of one scale's parameters. The first two layers are computed again."""
    samples, margin = x.shape[1], w1.shape[2] // 2
    for tile in range(len(maps)):
        _gather(x, tile, signals, margin)
        _layer(signals, w1, b1, slope, samples, first)
        _layer(first, w2, b2, slope, samples, second)
        for m in range(len(w1)):
            share = load(shares, offset + m, tile * LANES)
            everywhere = load(of_means, offset + m, tile * LANES) / samples
            for t in range(samples):
                arriving = load(of_mixed, tile, t, 0) * share + everywhere
                store(leaked(arriving, load(maps, tile, offset + m, t, 0), slope), outer, m, margin + t, 0)
        _learn(second, outer, samples, of_w3, of_b3, sums)
        for t in range(
            0, samples, ROWS
        ):  # each layer's output gives way to the gradient before its activation
            for m in range(len(w1)):
                block = leaked(
                    _filtered(outer, back3, m, t), load_block(LANES, second, m, margin + t, 0), slope
                )
                store_block(block, samples - t, LANES, second, m, margin + t, 0)
        _learn(first, second, samples, of_w2, of_b2, sums)
        for t in range(0, samples, ROWS):
            for m in range(len(w1)):
                block = _filtered(second, back2, m, t) + load_block(LANES, outer, m, margin + t, 0)
                block = leaked(block, load_block(LANES, first, m, margin + t, 0), slope)
                store_block(block, samples - t, LANES, first, m, margin + t, 0)
        _learn(signals, first, samples, of_w1, of_b1, sums)


@kernel
def mix(maps: Floats4, shares: Floats2, mixed: Floats2, sums: Floats2) -> None:
    """Each signal's maps, weighted by its `shares`, as (signals, samples)."""
    for tile in range(len(maps)):
        for t in range(0, mixed.shape[1], ROWS):
            block = zero_block()
            for m in range(len(shares)):
                block += load_block(LANES, maps, tile, m, t, 0) * load(shares, m, tile * LANES)
            store_block(block, ROWS, LANES, sums, t, 0)
        for lane in range(min(LANES, len(mixed) - tile * LANES)):
            for t in range(mixed.shape[1]):
                mixed[tile * LANES + lane, t] = at(sums, t, lane)


@kernel
def unmix(maps: Floats4, gradient: Floats2, tiled: Floats3, of_shares: Floats2) -> None:
    """The gradient of `shares`, and that of the mixed signals in tiles. `tiled` starts as zeros."""
    for tile in range(len(maps)):
        for lane in range(min(LANES, len(gradient) - tile * LANES)):
            for t in range(gradient.shape[1]):
                tiled[tile, t, lane] = at(gradient, tile * LANES + lane, t)
        for m in range(len(of_shares)):
            product = zeros()
            for t in range(gradient.shape[1]):
                product += load(maps, tile, m, t, 0) * load(tiled, tile, t, 0)
            store(product, of_shares, m, tile * LANES)

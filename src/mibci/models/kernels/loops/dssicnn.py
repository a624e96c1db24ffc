"""DSSICNN's filters, its graph attention and its gate."""

from math import inf
from typing import Any

from mibci.models.kernels.loops.activations import exp, maximum, sigmoid
from mibci.models.kernels.loops.compiler import Bytes3, Floats1, Floats2, Floats3, Floats4, helper, kernel
from mibci.models.kernels.loops.matrices import add_rows, multiply
from mibci.models.kernels.loops.vectors import LANES, at, formula, load, put, store, total, zeros


@kernel
def filter_bands(
    x: Floats3, spatial: Floats2, weights: Floats1, row: Floats1, maps: Floats3, sums: Floats3
) -> None:
    """From (batch, bands x channels, samples) to (batch, samples, filters) and (samples, batch, channels)."""
    samples, batch, channels = sums.shape
    for b in range(batch):
        multiply(x[b].T, spatial, spatial[:0], maps[b])
        for c in range(channels):
            for t in range(0, samples, LANES):
                vector = zeros()
                for band in range(len(weights)):
                    vector += load(x, b, band * channels + c, t) * at(weights, band)
                store(vector, row, t)
            for t in range(samples):
                put(at(row, t), sums, t, b, c)


@kernel
def filter_bands_gradients(
    x: Floats3, of_maps: Floats3, of_sums: Floats3, row: Floats1, of_spatial: Floats2, of_weights: Floats1
) -> None:
    """The results start at 0."""
    samples, batch, channels = of_sums.shape
    for b in range(batch):
        multiply(x[b], of_maps[b], of_spatial, of_spatial)
        for c in range(channels):
            for t in range(samples):
                put(at(of_sums, t, b, c), row, t)
            for band in range(len(of_weights)):
                vector = zeros()
                for t in range(0, samples, LANES):
                    vector += load(x, b, band * channels + c, t) * load(row, t)
                put(at(of_weights, band) + total(vector), of_weights, band)


@helper
def _add(value: float, sums: Any, i: int, j: int) -> None:
    put(at(sums, i, j) + value, sums, i, j)


@helper
def _project(nodes: Any, weight: Any, bias: Any, out: Any) -> None:
    for i in range(len(nodes)):
        for column in range(len(weight)):
            whole = at(bias, column)
            for f in range(weight.shape[1]):
                whole += at(nodes, i, f) * at(weight, column, f)
            put(whole, out, i, column)


@kernel
def attend(
    x: Floats3,
    graph: Bytes3,
    slope: float,
    for_source: Floats2,
    source_bias: Floats1,
    for_target: Floats2,
    target_bias: Floats1,
    att: Floats2,
    bias: Floats1,
    projected: Floats4,
    weights: Floats4,
    y: Floats3,
) -> None:
    """GATv2. `projected` gets each trial's sources and targets, and `weights` each head's attention."""
    (batch, nodes, width), heads = y.shape, len(att)
    for b in range(batch):
        source, target = projected[b, 0], projected[b, 1]
        _project(x[b], for_source, source_bias, source)
        _project(x[b], for_target, target_bias, target)
        for i in range(nodes):
            for f in range(width):
                put(at(bias, f), y, b, i, f)
        for h in range(heads):
            for i in range(nodes):
                row, top, whole = weights[b, h, i], -inf, 0.0
                for j in range(nodes):
                    score = -inf
                    if i == j or graph[b, i, j]:
                        score = 0.0
                        for f in range(width):
                            pair = at(target, i, h * width + f) + at(source, j, h * width + f)
                            score += at(att, h, f) * (pair if pair > 0 else slope * pair)
                    put(score, row, j)
                    top = max(top, at(row, j))
                for j in range(0, nodes, LANES):
                    store(exp(load(row, j) - top), row, j)
                    whole += total(load(row, j))
                for j in range(nodes):
                    put(at(row, j) / whole, row, j)
                    for f in range(width if at(row, j) else 0):
                        _add(at(row, j) * at(source, j, h * width + f) / heads, y[b], i, f)


@kernel
def attend_gradients(
    x: Floats3,
    for_source: Floats2,
    for_target: Floats2,
    att: Floats2,
    projected: Floats4,
    weights: Floats4,
    slope: float,
    of_y: Floats3,
    of_row: Floats1,
    of_projected: Floats4,
    of_x: Floats3,
    of_linear: Floats3,
    of_biases: Floats3,
    of_att: Floats2,
    of_bias: Floats2,
) -> None:
    """The results start at 0. `of_linear` and `of_biases` have the sources' and then the targets'."""
    (batch, nodes, width), heads = of_y.shape, len(att)
    for b in range(batch):
        source, target, of_source, of_target = (
            projected[b, 0],
            projected[b, 1],
            of_projected[b, 0],
            of_projected[b, 1],
        )
        for h in range(heads):
            for i in range(nodes):
                row, expected = weights[b, h, i], 0.0
                for j in range(nodes):
                    of_weight = 0.0
                    for f in range(width if at(row, j) else 0):
                        of_weight += at(of_y, b, i, f) * at(source, j, h * width + f)
                    put(of_weight, of_row, j)
                    expected += at(row, j) * at(of_row, j)
                for j in range(nodes):
                    share = at(row, j) / heads
                    of_score = share * (at(of_row, j) - expected)
                    for f in range(width if share else 0):
                        column = h * width + f
                        pair = at(target, i, column) + at(source, j, column)
                        of_leaked = of_score if pair > 0 else slope * of_score
                        _add(of_leaked * pair, of_att, h, f)
                        _add(of_leaked * at(att, h, f), of_target, i, column)
                        _add(of_leaked * at(att, h, f) + share * at(of_y, b, i, f), of_source, j, column)
        add_rows(of_y[b], of_bias)
        for side in range(2):
            multiply(of_projected[b, side], for_target if side else for_source, of_x[b], of_x[b])
            multiply(of_projected[b, side].T, x[b], of_linear[side], of_linear[side])
            add_rows(of_projected[b, side], of_biases[side])


@kernel
def gate(x: Floats3, taps: Floats2, shares: Floats2, kept: Floats3, y: Floats2) -> None:
    """ACSIM and ASDTA, from (batch, windows, maps). `shares` is (windows, maps).

    `kept` is (batch, 4, maps + taps - 1) and starts at 0: padded maxima and means, weighted means, and gates.
    """
    (batch, windows, maps), reach = x.shape, taps.shape[1] // 2
    for b in range(batch):
        for m in range(0, maps, LANES):
            top, whole, weighted = load(x, b, 0, m), zeros(), zeros()
            for w in range(windows):
                top, whole = maximum(top, load(x, b, w, m)), whole + load(x, b, w, m)
                weighted += load(x, b, w, m) * load(shares, w, m)
            store(top, kept, b, 0, reach + m)
            store(whole / windows, kept, b, 1, reach + m)
            store(weighted, kept, b, 2, m)
        for m in range(0, maps, LANES):
            score = zeros()
            for k in range(taps.shape[1]):
                score += load(kept, b, 0, m + k) * at(taps, 0, k) + load(kept, b, 1, m + k) * at(taps, 1, k)
            store(sigmoid(score), kept, b, 3, m)
            store(sigmoid(score) * load(kept, b, 2, m), y, b, m)


@kernel
def gate_gradients(
    x: Floats3,
    taps: Floats2,
    shares: Floats2,
    kept: Floats3,
    of_y: Floats2,
    of_scores: Floats1,
    of_x: Floats3,
    of_taps: Floats2,
    of_shares: Floats2,
) -> None:
    """`of_scores` is as long as a row of `kept`. It and the weights' gradients start at 0."""
    (batch, windows, maps), length = x.shape, taps.shape[1]
    for b in range(batch):
        for m in range(0, maps, LANES):
            opening = load(kept, b, 3, m)
            store(
                load(of_y, b, m) * load(kept, b, 2, m) * opening * (1 - opening), of_scores, length // 2 + m
            )
        for row in range(2):
            for k in range(length):
                products = zeros()
                for m in range(0, maps, LANES):
                    products += load(of_scores, length // 2 + m) * load(kept, b, row, m + k)
                _add(total(products), of_taps, row, k)
        for m in range(0, maps, LANES):
            top, ties, of_top, of_mean = load(kept, b, 0, length // 2 + m), zeros(), zeros(), zeros()
            for k in range(length):
                of_top += load(of_scores, m + length - 1 - k) * at(taps, 0, k)
                of_mean += load(of_scores, m + length - 1 - k) * at(taps, 1, k)
            for w in range(windows):
                ties += _reaches(load(x, b, w, m), top)
            of_weighted = load(of_y, b, m) * load(kept, b, 3, m)
            for w in range(windows):
                pooled = of_mean / windows + of_top / ties * _reaches(load(x, b, w, m), top)
                store(of_weighted * load(shares, w, m) + pooled, of_x, b, w, m)
                store(of_weighted * load(x, b, w, m) + load(of_shares, w, m), of_shares, w, m)


@formula
def _reaches(x: Any, top: Any) -> Any:
    return top.if_above(x, 0.0, 1.0)

"""Convolutions along time. A vector's lanes are neighbouring maps, so any length and stride will do."""

from math import sqrt
from typing import Any

from mibci.models.kernels.loops.compiler import (
    Doubles1,
    Doubles2,
    Floats1,
    Floats2,
    Floats3,
    Floats4,
    Strided2,
    Strided3,
    Strided4,
    Strided5,
    helper,
    kernel,
    subroutine,
)
from mibci.models.kernels.loops.matrices import add_rows, multiply
from mibci.models.kernels.loops.vectors import (
    LANES,
    PAIRS,
    ROWS,
    at,
    load,
    load_block,
    load_rows,
    put,
    store,
    store_rows,
    total,
    zero_block,
    zeros,
)
from mibci.models.kernels.target import MOST_LANES


@kernel
def contract(a: Strided5, b: Strided5, start: Strided3, out: Strided4) -> None:
    """out[p, q] = start[q] + the sum over r of a[p, q, r] @ b[p, q, r]."""
    for p in range(a.shape[0]):
        for q in range(a.shape[1]):
            sums = out[p, q]
            for r in range(a.shape[2]):
                multiply(a[p, q, r], b[p, q, r], sums if r else start[q], sums)


@helper
def _four_taps(block: Any, x: Any, row: int, weights: Any) -> Any:
    """They share most of their loads."""
    block += load_block(MOST_LANES, x, row, 0) * weights[0]
    block += load_block(MOST_LANES, x, row, MOST_LANES) * weights[1]
    block += load_block(MOST_LANES, x, row, 2 * MOST_LANES) * weights[2]
    return block + load_block(MOST_LANES, x, row, 3 * MOST_LANES) * weights[3]


@subroutine
def _slide(x: Floats2, step: int, hop: int, weights: Strided2, start: Strided2, out: Strided2) -> None:
    """out[t] = start[t] + the sum over k of weights[k] x[t step + k hop]. `x` has 2 ROWS steps to spare."""
    fours = len(weights) // 4 * 4 if step == hop == 1 else 0
    for t in range(0, len(out), ROWS * (1 + PAIRS)):
        block, other = zero_block(), zero_block()
        for k in range(0, fours, 4):
            four = (
                load(weights, k, 0),
                load(weights, k + 1, 0),
                load(weights, k + 2, 0),
                load(weights, k + 3, 0),
            )
            block, other = _four_taps(block, x, t + k, four), _four_taps(other, x, t + k + ROWS, four)
        for k in range(fours, len(weights)):
            weight = load(weights, k, 0)
            block += load_block(step * MOST_LANES, x, t * step + k * hop, 0) * weight
            other += load_block(step * MOST_LANES, x, (t + ROWS) * step + k * hop, 0) * weight
        store_rows(block + load_rows(start, t, 0) if len(start) else block, out, t, 0)
        if PAIRS and t + ROWS < len(out):
            store_rows(other + load_rows(start, t + ROWS, 0) if len(start) else other, out, t + ROWS, 0)


@subroutine
def _copy(source: Strided2, target: Strided2, first: int, step: int) -> None:
    for t in range(len(source)):
        store(load(source, t, 0), target, first + t * step, 0)


@subroutine
def _fill(x: Strided2, mixing: Strided2, shift: Strided2, m: int, signals: Strided2) -> None:
    """One vector of maps from `m` on, mixed from the signals if there is a mixing."""
    if len(mixing):
        multiply(x, mixing[:, m : m + LANES], shift[:, m : m + LANES], signals)
    else:
        _copy(x[:, m : m + LANES], signals, 0, 1)


@kernel
def depthwise(
    x: Strided4,
    mixing: Floats3,
    shift: Floats3,
    taps: Floats3,
    bias: Floats3,
    before: int,
    stride: int,
    padded: Floats2,
    y: Floats4,
) -> None:
    """x is (batch, groups, samples, signals), y (batch, steps, groups, maps), the rest (groups, n, maps)."""
    signals = padded[before : before + x.shape[2]]
    for b in range(len(x)):
        for g in range(len(taps)):
            for m in range(0, taps.shape[2], LANES):
                n = m + LANES
                _fill(x[b, g], mixing[g], shift[g], m, signals)
                _slide(padded, stride, 1, taps[g, :, m:n], bias[g, :, m:n], y[b, :, g, m:n])


@kernel
def depthwise_gradients(
    x: Strided4,
    mixing: Floats3,
    shift: Floats3,
    taps: Floats3,
    before: int,
    stride: int,
    of_y: Floats4,
    padded: Floats2,
    spaced: Floats2,
    of_x: Floats3,
    of_mixing: Floats3,
    of_shift: Floats3,
    of_taps: Floats3,
    of_bias: Floats3,
) -> None:
    """The mixtures are made again, which is quicker than to store them. Sums are added to what is there."""
    signals = padded[before : before + x.shape[2]]
    for b in range(len(x)):
        for g in range(len(taps)):
            for m in range(0, taps.shape[2], LANES):
                n = m + LANES
                gradient, sums = of_y[b, :, g, m:n], of_taps[g, :, m:n]
                _fill(x[b, g], mixing[g], shift[g], m, signals)
                _slide(padded, 1, stride, gradient, sums, sums)
                add_rows(gradient, of_bias[g, :, m:n])
                if mixing.size or len(of_x):
                    _copy(gradient, spaced, taps.shape[1] - 1, stride)
                    _slide(spaced[before:], 1, 1, taps[g, ::-1, m:n], signals[:0], signals)
                if mixing.size:
                    sums = of_mixing[g, :, m:n]
                    multiply(x[b, g].T, signals[:, :LANES], sums, sums)
                    add_rows(signals[:, :LANES], of_shift[g, :, m:n])
                elif len(of_x):
                    _copy(signals, of_x[b, :, m:n], 0, 1)


@kernel
def lag_moments(
    padded: Floats2, steps: int, lanes: Floats2, edges: Floats3, mean: Doubles1, covariance: Doubles2
) -> None:
    """Of the `steps` windows in each row. Rows end in 3 x LANES spare zeros. The rest starts at 0.

    Only the products with a window's first sample are summed over time. The others follow along the
    diagonals, by the samples that leave at one end and enter at the other.
    """
    length, count = len(mean), len(padded) * steps
    for row in range(len(padded)):
        firsts, vector = padded[row : row + 1, :steps], zeros()
        for t in range(0, steps, LANES):
            vector += load(firsts, 0, t)
        mean[0] += total(vector)
        for lag in range(0, length, ROWS):
            if lag // LANES % 2:
                continue
            near, far, earlier = zero_block(), zero_block(), zeros()  # the far lags are LANES longer
            for t in range(0, steps + LANES, LANES):
                later, vector = load_block(1, padded, row, t + lag), load(firsts, 0, t)
                near, far, earlier = near + later * vector, far + later * earlier, vector
            store_rows(near + load_rows(lanes, lag, 0), lanes, lag, 0)
            store_rows(far + load_rows(lanes, lag + LANES, 0), lanes, lag + LANES, 0)
        if row % 8 == 7 or row == len(padded) - 1:  # longer sums would lose digits
            for lag in range(length):
                covariance[0, lag] += total(load(lanes, lag, 0))
                store(zeros(), lanes, lag, 0)
        for i in range(1, length):
            mean[i] += at(padded, row, steps + i - 1) - at(padded, row, i - 1)
    for end in range(2):
        samples = padded[:, end * steps : end * steps + length]
        for row in range(0, len(padded), 32):  # short sums lose fewer digits
            multiply(samples[row : row + 32].T, samples[row : row + 32], edges[end], edges[end])
    for i in range(1, length):
        mean[i] += mean[i - 1]
        for j in range(i, length):
            covariance[i, j] = (
                covariance[i - 1, j - 1] + at(edges, 1, i - 1, j - 1) - at(edges, 0, i - 1, j - 1)
            )
    for i in range(length):
        mean[i] /= count
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = covariance[j, i] / count - mean[i] * mean[j]


@kernel
def signal_moments(x: Floats3, trial: Floats2, lanes: Floats2, mean: Doubles1, covariance: Doubles2) -> None:
    """Of the signals of (batch, signals, samples). The results start at 0."""
    batch, signals, samples = x.shape
    for c in range(signals):
        for b in range(batch):
            vector = zeros()
            for t in range(0, samples, LANES):
                vector += load(x, b, c, t)
            mean[c] += total(vector) / (batch * samples)
    for b in range(batch):
        for c in range(signals):
            for t in range(0, samples, LANES):
                store(load(x, b, c, t) - mean[c], trial, c, t)
            for first in range(0, c + 1, ROWS):
                block = zero_block()
                for t in range(0, samples, LANES):
                    block += load_rows(trial, first, t) * load(trial, c, t)
                store_rows(block, lanes, 0, 0)
                for d in range(first, min(first + ROWS, c + 1)):
                    covariance[c, d] += total(load(lanes, d - first, 0)) / (batch * samples)
                    covariance[d, c] = covariance[c, d]


@kernel
def fold_norm(
    filters: Floats2,
    mean: Doubles1,
    covariance: Doubles2,
    count: int,
    weight: Floats1,
    bias: Floats1,
    running_mean: Floats1,
    running_variance: Floats1,
    momentum: float,
    eps: float,
    kept: Doubles2,
    folded: Floats2,
    shifts: Floats1,
) -> None:
    """A row of `kept` is the covariance times a filter, then its output's mean and inverse deviation."""
    length, copies = len(mean), len(folded) // len(filters)
    for f in range(len(filters)):
        level, variance = 0.0, 0.0
        for i in range(length):
            product = 0.0
            for j in range(length):
                product += at(filters, f, j) * covariance[i, j]
            kept[f, i] = product
            level += at(filters, f, i) * mean[i]
            variance += at(filters, f, i) * product
        variance = 0.0 if variance < 0 else variance
        running_mean[f] += momentum * (level - running_mean[f])
        running_variance[f] += momentum * (variance * count / max(count - 1, 1) - running_variance[f])
        inverse = 1 / sqrt(variance + eps)
        kept[f, length], kept[f, length + 1] = level, inverse
        for row in range(f * copies, (f + 1) * copies):
            put(bias[f] - weight[f] * inverse * level, shifts, row)
            for i in range(0, length, LANES):
                store(load(filters, f, i) * (weight[f] * inverse), folded, row, i)


@kernel
def fold_norm_gradients(
    filters: Floats2,
    mean: Doubles1,
    weight: Floats1,
    kept: Doubles2,
    of_folded: Floats2,
    of_shifts: Floats1,
    of_filters: Floats2,
    of_norm: Floats2,
) -> None:
    length, copies = len(mean), len(of_folded) // len(filters)
    for f in range(len(filters)):
        level, inverse, of_shift, of_scale = kept[f, length], kept[f, length + 1], 0.0, 0.0
        for row in range(f * copies, (f + 1) * copies):
            of_shift += at(of_shifts, row)
            for i in range(length):
                of_scale += at(of_folded, row, i) * at(filters, f, i)
        of_scale -= of_shift * level
        put(of_scale * inverse, of_norm, 0, f)
        put(of_shift, of_norm, 1, f)
        for i in range(length):
            gradient = -of_shift * mean[i] - of_scale * inverse * inverse * kept[f, i]
            for row in range(f * copies, (f + 1) * copies):
                gradient += at(of_folded, row, i)
            put(gradient * inverse * weight[f], of_filters, f, i)

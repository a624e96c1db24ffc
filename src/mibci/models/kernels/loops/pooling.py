"""Batch norm, an activation, each window's mean and variance, and dropout, on (batch, samples, columns).

A norm's map covers one column, or several neighbours. `affine` has a row each for the columns' centres,
inverse deviations, weights and biases.
"""

from math import sqrt
from typing import Any

from mibci.models.kernels.loops.activations import activated, maximum, with_slope
from mibci.models.kernels.loops.compiler import Bytes1, Floats1, Floats2, Floats3, Floats4, helper, kernel
from mibci.models.kernels.loops.vectors import LANES, at, load, prefetch, store, where_bits, zeros

_CHUNK = 16  # samples that are read in all columns before the next, so that memory is read in order
_AHEAD = 32  # samples


@helper
def _total(sums: Any, row: int, first: int, count: int) -> float:
    """Over all trials and a map's columns, in float64."""
    whole = 0.0
    for b in range(len(sums)):
        for m in range(first, first + count):
            whole += at(sums, b, row, m)
    return whole


@kernel
def norm_affine(
    x: Floats3,
    weight: Floats1,
    bias: Floats1,
    offset: Floats1,
    running_mean: Floats1,
    running_variance: Floats1,
    momentum: float,
    eps: float,
    sums: Floats3,
    affine: Floats2,
) -> None:
    """Of x + offset. With room for `sums`, it uses the batch's moments and updates the running ones."""
    batch, samples, columns = x.shape
    each = columns // len(weight)
    if len(sums):
        for m in range(0, columns, LANES):  # about the first trial's mean, squares lose few digits
            vector = zeros()
            for t in range(samples):
                vector += load(x, 0, t, m)
            store(vector / samples, affine, 0, m)
        for m in range(columns):
            affine[0, m] = at(affine, 0, m - m % each)
        for b in range(batch):
            for start in range(0, samples, _CHUNK):
                for m in range(0, columns, LANES):
                    guess, first, second = load(affine, 0, m), zeros(), zeros()
                    for t in range(start, min(start + _CHUNK, samples)):
                        prefetch(_AHEAD * columns, x, b, t, m)
                        deviation = load(x, b, t, m) - guess
                        first += deviation
                        second += deviation * deviation
                    store(load(sums, b, 0, m) + first, sums, b, 0, m)
                    store(load(sums, b, 1, m) + second, sums, b, 1, m)
    count = batch * samples * each
    for i in range(len(weight)):
        shift = offset[i] if len(offset) else 0.0
        mean, variance = running_mean[i] - shift, 1.0 * running_variance[i]
        if len(sums):
            mean = _total(sums, 0, i * each, each) / count
            variance = abs(_total(sums, 1, i * each, each) / count - mean * mean)
            mean += at(affine, 0, i * each)
            running_mean[i] += momentum * (mean + shift - running_mean[i])
            running_variance[i] += momentum * (variance * count / (count - 1) - running_variance[i])
        for m in range(i * each, (i + 1) * each):
            affine[0, m], affine[1, m], affine[2, m], affine[3, m] = (
                mean,
                1 / sqrt(variance + eps),
                weight[i],
                bias[i],
            )


@kernel
def pool(
    x: Floats3,
    affine: Floats2,
    kind: int,
    window: int,
    bits: Bytes1,
    gain: float,
    means: Floats3,
    variances: Floats3,
    slopes: Floats4,
) -> None:
    """`slopes` gets what the norm's gradients need of each window, so that the backward pass reads x once.

    That is the sum of the slopes, and of the slopes times x's deviations. With variances, the same two follow
    with each term times the value's deviation from its window's mean.
    """
    batch, windows, columns = means.shape
    for b in range(batch):
        for w in range(windows):
            for m in range(0, columns, LANES):
                centre, shift = load(affine, 0, m), load(affine, 3, m)
                scale = load(affine, 1, m) * load(affine, 2, m)
                guess = mean = squares = first = second = third = fourth = zeros()
                for t in range(w * window, (w + 1) * window):
                    prefetch(max(window, _AHEAD) * columns, x, b, t, m)
                    deviation = load(x, b, t, m) - centre
                    value, slope = activated(kind, deviation * scale + shift)
                    if len(variances):  # about the window's first value, squares lose few digits
                        guess = value if t == w * window else guess
                        value -= guess
                        squares += value * value
                        third += value * slope
                        fourth += value * (slope * deviation)
                    mean, first, second = mean + value, first + slope, second + slope * deviation
                mean *= 1 / window
                if len(slopes):
                    store(first, slopes, b, w, 0, m)
                    store(second, slopes, b, w, 1, m)
                if len(variances):
                    store(maximum(squares * (1 / window) - mean * mean, 0.0), variances, b, w, m)
                    if len(slopes):
                        store(third - mean * first, slopes, b, w, 2, m)
                        store(fourth - mean * second, slopes, b, w, 3, m)
                    mean += guess
                if len(bits):
                    mean = where_bits(mean * gain, bits, (b * windows + w) * columns + m)
                store(mean, means, b, w, m)


@kernel
def pool_gradients(
    x: Floats3,
    affine: Floats2,
    kind: int,
    window: int,
    bits: Bytes1,
    gain: float,
    training: bool,
    slopes: Floats4,
    means: Floats3,
    of_means: Floats3,
    of_variances: Floats3,
    sums: Floats3,
    of_x: Floats3,
    of_norm: Floats2,
) -> None:
    """`of_norm` gets the gradients of the norm's bias, weight and offset, and has a column for each map."""
    (batch, samples, columns), windows, maps = x.shape, x.shape[1] // window, of_norm.shape[1]
    for b in range(len(slopes)):
        for m in range(0, columns, LANES):
            first, second = zeros(), zeros()
            for w in range(windows):
                level, tilt = _incoming(of_means, of_variances, bits, gain, window, b, w, m)
                first += level * load(slopes, b, w, 0, m)
                second += level * load(slopes, b, w, 1, m)
                if len(of_variances):
                    first += tilt * load(slopes, b, w, 2, m)
                    second += tilt * load(slopes, b, w, 3, m)
            store(first, sums, b, 0, m)
            store(second, sums, b, 1, m)
    for i in range(maps):
        each = columns // maps
        inverse, weight = at(affine, 1, i * each), at(affine, 2, i * each)
        of_bias, of_weight = _total(sums, 0, i * each, each), _total(sums, 1, i * each, each) * inverse
        of_norm[0, i], of_norm[1, i] = of_bias, of_weight
        of_norm[2, i] = 0.0 if training else of_bias * inverse * weight
        share = training * inverse * weight / (batch * samples * each)
        for m in range(i * each, (i + 1) * each):  # what each value does through the moments
            sums[0, 0, m], sums[0, 1, m] = -of_bias * share, -of_weight * inverse * share
    for b in range(batch):
        for w in range(windows + 1):  # the last is of the left-over samples
            end = min((w + 1) * window, samples)
            for start in range(w * window, end, _CHUNK):
                for m in range(0, columns, LANES):
                    centre, shift = load(affine, 0, m), load(affine, 3, m)
                    scale, level, tilt = load(affine, 1, m) * load(affine, 2, m), zeros(), zeros()
                    if w < windows:
                        level, tilt = _incoming(of_means, of_variances, bits, gain, window, b, w, m)
                    mean = load(means, b, w, m) if w < windows and len(means) else zeros()
                    through_mean, through_variance = load(sums, 0, 0, m), load(sums, 0, 1, m)
                    for t in range(start, min(start + _CHUNK, end)):
                        prefetch(_AHEAD * columns, x, b, t, m)
                        prefetch(_AHEAD * columns, of_x, b, t, m)
                        deviation = load(x, b, t, m) - centre
                        value, slope = activated(kind, deviation * scale + shift)
                        direct = ((value - mean) * tilt + level) * (slope * scale)
                        store(deviation * through_variance + through_mean + direct, of_x, b, t, m)


@with_slope
def _clamped_log(x: Any, floor: Any, ceiling: Any) -> Any:
    clamped = x.at_least(floor).at_most(ceiling)
    return clamped.through("log"), x.if_above(ceiling, 0.0, floor.if_above(x, 0.0, 1.0 / clamped))


@kernel
def take_logs(x: Floats3, floor: float, ceiling: float, slopes: Floats3) -> None:
    """Overwrite x with the logarithms of its clamped values."""
    for b in range(len(x)):
        for w in range(x.shape[1]):
            for m in range(0, x.shape[2], LANES):
                value, slope = _clamped_log(load(x, b, w, m), floor, ceiling)
                store(value, x, b, w, m)
                store(slope, slopes, b, w, m)


@helper
def _incoming(
    of_means: Any, of_variances: Any, bits: Any, gain: float, window: int, b: int, w: int, m: int
) -> Any:
    """A value's gradient is level + tilt x its deviation from the window's mean."""
    level = load(of_means, b, w, m) * (gain / window) if len(of_means) else zeros()
    if len(bits):
        level = where_bits(level, bits, (b * of_means.shape[1] + w) * of_means.shape[2] + m)
    return level, load(of_variances, b, w, m) * (2 / window) if len(of_variances) else zeros()

"""Blocks on a few hundred tokens, which are rows: a feed-forward block, and LI-DSN's attention."""

from math import sqrt
from typing import Any

from mibci.models.kernels.loops.activations import exp, gelu
from mibci.models.kernels.loops.compiler import (
    Bytes1,
    Floats1,
    Floats2,
    Floats3,
    Floats4,
    Strided2,
    helper,
    kernel,
    subroutine,
)
from mibci.models.kernels.loops.matrices import add_rows, multiply, transpose
from mibci.models.kernels.loops.vectors import (
    LANES,
    at,
    first_lanes,
    load,
    put,
    store,
    total,
    where_bits,
    zeros,
)


@subroutine
def _multiply_transposed(a: Strided2, b: Strided2, start: Strided2, out: Strided2, room: Floats2) -> None:
    """`multiply` by b.T."""
    transpose(b, room)
    multiply(a, room[: b.shape[1], : len(b)], start, out)


@subroutine
def _through_linear(
    x: Floats2, weight: Floats2, of_y: Floats2, adds: bool, of_x: Floats2, of_weight: Floats2
) -> None:
    multiply(of_y, weight, of_x[: adds * len(x)], of_x)
    multiply(of_y.T, x, x[:0], of_weight)


@kernel
def linear(x: Floats2, weight: Floats2, room: Floats2, y: Floats2) -> None:
    _multiply_transposed(x, weight, x[:0], y, room)


@kernel
def linear_gradients(
    x: Floats2, weight: Floats2, of_y: Floats2, adds: bool, of_x: Floats2, of_weight: Floats2
) -> None:
    _through_linear(x, weight, of_y, adds, of_x, of_weight)


@kernel
def feed_forward(
    x: Floats2,
    gain: Floats1,
    shift: Floats1,
    first: Floats2,
    first_bias: Floats1,
    second: Floats2,
    second_bias: Floats1,
    eps: float,
    residual: bool,
    bits: Bytes1,
    kept_gain: float,
    room: Floats2,
    narrow: Floats3,
    wide: Floats3,
    inverses: Floats1,
    out: Floats2,
) -> None:
    """`narrow` gets the standardised tokens and the norm's output, `wide` the hidden values and slopes."""
    width, standard, normed, hidden, slopes = len(gain), narrow[0], narrow[1], wide[0], wide[1]
    for i in range(len(x)):
        sums, squares = zeros(), zeros()
        for j in range(0, width, LANES):
            sums += load(x, i, j)
        mean = total(sums) / width
        for j in range(0, width, LANES):
            deviation = first_lanes(load(x, i, j) - mean, width - j)
            squares += deviation * deviation
        inverse = 1 / sqrt(total(squares) / width + eps)
        put(inverse, inverses, i)
        for j in range(0, width, LANES):
            value = (load(x, i, j) - mean) * inverse
            store(value, standard, i, j)
            store(value * load(gain, j) + load(shift, j), normed, i, j)
            store(load(x, i, j) * residual + load(second_bias, j), out, i, j)
    _multiply_transposed(normed, first, x[:0], hidden, room)
    for i in range(len(x)):
        for j in range(0, len(first), LANES):
            value, slope = gelu(load(hidden, i, j) + load(first_bias, j))
            if len(bits):
                value = where_bits(value * kept_gain, bits, i * len(first) + j)
                slope = where_bits(slope * kept_gain, bits, i * len(first) + j)
            store(value, hidden, i, j)
            store(slope, slopes, i, j)
    _multiply_transposed(hidden, second, out, out, room)


@kernel
def feed_forward_gradients(
    gain: Floats1,
    first: Floats2,
    second: Floats2,
    narrow: Floats3,
    wide: Floats3,
    inverses: Floats1,
    residual: bool,
    of_out: Floats2,
    of_hidden: Floats2,
    of_x: Floats2,
    of_first: Floats2,
    of_second: Floats2,
    of_vectors: Floats2,
) -> None:
    """`of_vectors` starts at 0, and has a row each for the norm's gain and shift and the two biases."""
    width, standard = len(gain), narrow[0]
    _through_linear(wide[0], second, of_out, False, of_hidden, of_second)
    for i in range(len(of_x)):
        for j in range(0, len(first), LANES):
            store(load(of_hidden, i, j) * load(wide, 1, i, j), of_hidden, i, j)
    _through_linear(narrow[1], first, of_hidden, False, of_x, of_first)
    add_rows(of_x, of_vectors[1:2, :width])
    add_rows(of_hidden, of_vectors[2:3, : len(first)])
    add_rows(of_out, of_vectors[3:, :width])
    for i in range(len(of_x)):
        sums, products = zeros(), zeros()
        for j in range(0, width, LANES):
            product = load(of_x, i, j) * load(standard, i, j)
            store(load(of_vectors, 0, j) + product, of_vectors, 0, j)
            sums, products = sums + load(of_x, i, j) * load(gain, j), products + product * load(gain, j)
        level, tilt = total(sums) / width, total(products) / width
        for j in range(0, width, LANES):
            through = load(of_x, i, j) * load(gain, j) - level - load(standard, i, j) * tilt
            store(through * at(inverses, i) + load(of_out, i, j) * residual, of_x, i, j)


@subroutine
def _softmax(x: Strided2, scale: float, y: Strided2) -> None:
    """Of scale x, along the rows."""
    for i in range(len(x)):
        top, powers = at(x, i, 0), zeros()
        for j in range(x.shape[1]):
            top = max(top, at(x, i, j))
        for j in range(0, x.shape[1], LANES):
            power = first_lanes(exp((load(x, i, j) - top) * scale), x.shape[1] - j)
            store(power, x, i, j)
            powers += power
        for j in range(0, x.shape[1], LANES):
            store(load(x, i, j) * (1 / total(powers)), y, i, j)


@subroutine
def _through_softmax(y: Strided2, scale: float, gradient: Strided2) -> None:
    """Overwrite the gradient of `_softmax`'s result with that of its input."""
    for i in range(len(y)):
        products = zeros()
        for j in range(0, y.shape[1], LANES):
            products += load(y, i, j) * load(gradient, i, j)
        for j in range(0, y.shape[1], LANES):
            store((load(gradient, i, j) - total(products)) * load(y, i, j) * scale, gradient, i, j)


@subroutine
def _scale_columns(x: Strided2, factors: Strided2, y: Strided2) -> None:
    for i in range(len(x)):
        for j in range(0, x.shape[1], LANES):
            store(load(x, i, j) * load(factors, 0, j), y, i, j)


@subroutine
def _length(x: Strided2, i: int) -> float:
    squares = zeros()
    for j in range(0, x.shape[1], LANES):
        squares += load(x, i, j) * load(x, i, j)
    return sqrt(total(squares))


@helper
def _places(trial: int, tokens: int, head: int, heads: int, width: int) -> Any:
    """Of a head in two projections that lie side by side."""
    rows, first, second = slice(trial * tokens, (trial + 1) * tokens), head * width, (heads + head) * width
    return (rows, slice(first, first + width)), (rows, slice(second, second + width))


@kernel
def attend(
    ys: Floats2,
    xs: Floats2,
    gated: Floats2,
    room: Floats3,
    affinities: Floats4,
    aggregations: Floats4,
    embedding: Floats2,
    out: Floats2,
) -> None:
    """Equations 4 to 10, from the projections of the guide and of the tokens. The first get the embedding.

    Below a head's affinities come its importances and their product, and below its aggregation the summary.
    """
    (batch, heads, _, width), n = aggregations.shape, affinities.shape[3]
    tokens = len(xs) // batch
    for i in range(len(ys) if len(embedding) else 0):
        for h in range(2 * heads):
            for j in range(width):
                put(at(ys, i, h * width + j) + at(embedding, i % n, j), ys, i, h * width + j)
    spare, scores, nothing = room[0], room[1], room[0, :0]
    for b in range(batch):
        for h in range(heads):
            (y1, y2), (queries, keys) = _places(b, n, h, heads, width), _places(b, tokens, h, heads, width)
            first, x1 = ys[y1], gated[queries]
            affinity, aggregation = affinities[b, h], aggregations[b, h]
            _multiply_transposed(first, ys[y2], nothing, scores, spare)
            _softmax(scores[:n, :n], 1 / sqrt(width), affinity)
            for i in range(n):
                put(_length(first, i), scores, 0, i)
            _softmax(scores[:1, :n], 1.0, affinity[n:])
            multiply(affinity[n : n + 1], affinity[:n], nothing, affinity[n + 1 :])
            multiply(affinity[n + 1 :], first, nothing, aggregation[width:])
            multiply(x1.T, xs[keys], nothing, scores[:width])
            _softmax(scores[:width, :width], 1 / sqrt(tokens), aggregation)
            _scale_columns(aggregation[:width], aggregation[width:], scores)
            multiply(x1, scores[:width, :width], nothing, out[queries])


@kernel
def attend_gradients(
    ys: Floats2,
    xs: Floats2,
    gated: Floats2,
    room: Floats3,
    affinities: Floats4,
    aggregations: Floats4,
    of_out: Floats2,
    of_ys: Floats2,
    of_xs: Floats2,
) -> None:
    """The first half of `of_xs` gets the gradient of `gated`."""
    (batch, heads, _, width), n = aggregations.shape, affinities.shape[3]
    tokens = len(xs) // batch
    spare, nothing, scaled, of_square = room[0], room[0, :0], room[1, :width, :width], room[2, :width, :width]
    of_summary, of_product, of_lengths, of_affinity = (
        room[3, :1, :width],
        room[3, 1:2, :n],
        room[3, 2:3, :n],
        room[1, :n, :n],
    )
    for b in range(batch):
        for h in range(heads):
            (y1, y2), (queries, keys) = _places(b, n, h, heads, width), _places(b, tokens, h, heads, width)
            square, summary = aggregations[b, h, :width], aggregations[b, h, width:]
            x1, of_x1 = gated[queries], of_xs[queries]
            gradient = of_out[queries]
            _scale_columns(square, summary, scaled)
            _multiply_transposed(gradient, scaled, nothing, of_x1, spare)
            multiply(x1.T, gradient, nothing, of_square)
            for j in range(0, width, LANES):
                products = zeros()
                for i in range(width):
                    products += load(of_square, i, j) * load(square, i, j)
                store(products, of_summary, 0, j)
            _scale_columns(of_square, summary, of_square)
            _through_softmax(square, 1 / sqrt(tokens), of_square)
            multiply(x1, of_square, nothing, of_xs[keys])
            _multiply_transposed(xs[keys], of_square, of_x1, of_x1, spare)

            first, of_first = ys[y1], of_ys[y1]
            affinity = affinities[b, h, :n]
            importance, product = affinities[b, h, n : n + 1], affinities[b, h, n + 1 :]
            _multiply_transposed(of_summary, first, nothing, of_product, spare)
            _multiply_transposed(of_product, affinity, nothing, of_lengths, spare)
            _through_softmax(importance, 1.0, of_lengths)
            multiply(importance.T, of_product, nothing, of_affinity)
            _through_softmax(affinity, 1 / sqrt(width), of_affinity)
            multiply(of_affinity.T, first, nothing, of_ys[y2])
            multiply(of_affinity, ys[y2], nothing, of_first)
            for i in range(n):
                length = _length(first, i)
                share = at(of_lengths, 0, i) / length if length else 0.0
                for j in range(0, width, LANES):
                    direct = load(of_summary, 0, j) * at(product, 0, i)
                    store(load(of_first, i, j) + load(first, i, j) * share + direct, of_first, i, j)

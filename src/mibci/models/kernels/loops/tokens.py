"""Linear layers on a few hundred tokens, and the inside of LI-DSN's attention."""

from math import sqrt

from mibci.models.kernels.loops.activations import exp
from mibci.models.kernels.loops.compiler import (
    Floats2,
    Floats3,
    Floats4,
    Strided2,
    Strided4,
    kernel,
    subroutine,
)
from mibci.models.kernels.loops.matrices import add_rows, multiply
from mibci.models.kernels.loops.vectors import LANES, at, first_lanes, load, put, store, total, zeros


@subroutine
def _multiply_transposed(a: Strided2, b: Strided2, start: Strided2, out: Strided2, room: Floats2) -> None:
    """`multiply` by b.T."""
    for i in range(len(b)):
        for j in range(b.shape[1]):
            put(at(b, i, j), room, j, i)
    multiply(a, room[: b.shape[1], : len(b)], start, out)


@kernel
def linear(x: Floats2, weight: Floats2, bias: Floats2, room: Floats2, y: Floats2) -> None:
    _multiply_transposed(x, weight, bias, y, room)


@kernel
def linear_gradients(
    x: Floats2,
    weight: Floats2,
    of_y: Floats2,
    start: Floats2,
    of_x: Floats2,
    of_weight: Floats2,
    of_bias: Floats2,
) -> None:
    multiply(of_y, weight, start, of_x)
    multiply(of_y.T, x, x[:0], of_weight)
    add_rows(of_y, of_bias)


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


@kernel
def attend(
    y1: Strided4,
    y2: Strided4,
    gated: Strided4,
    keys: Strided4,
    room: Floats3,
    affinities: Floats4,
    aggregations: Floats4,
    out: Strided4,
) -> None:
    """Equations 5 to 10. All arrays but `room` begin (batch, heads).

    Below a head's affinities come its importances and their product, and below its aggregation the summary.
    """
    n, (tokens, width) = y1.shape[2], gated.shape[2:]
    spare, scores, nothing = room[0], room[1], room[0, :0]
    for b in range(len(y1)):
        for h in range(y1.shape[1]):
            first, affinity, aggregation = y1[b, h], affinities[b, h], aggregations[b, h]
            _multiply_transposed(first, y2[b, h], nothing, scores, spare)
            _softmax(scores[:n, :n], 1 / sqrt(width), affinity)
            for i in range(n):
                put(_length(first, i), scores, 0, i)
            _softmax(scores[:1, :n], 1.0, affinity[n:])
            multiply(affinity[n : n + 1], affinity[:n], nothing, affinity[n + 1 :])
            multiply(affinity[n + 1 :], first, nothing, aggregation[width:])
            multiply(gated[b, h].T, keys[b, h], nothing, scores[:width])
            _softmax(scores[:width, :width], 1 / sqrt(tokens), aggregation)
            _scale_columns(aggregation[:width], aggregation[width:], scores)
            multiply(gated[b, h], scores[:width, :width], nothing, out[b, h])


@kernel
def attend_gradients(
    y1: Strided4,
    y2: Strided4,
    gated: Strided4,
    keys: Strided4,
    room: Floats3,
    affinities: Floats4,
    aggregations: Floats4,
    of_out: Strided4,
    of_y1: Strided4,
    of_y2: Strided4,
    of_gated: Strided4,
    of_keys: Strided4,
) -> None:
    n, (tokens, width) = y1.shape[2], gated.shape[2:]
    spare, nothing, scaled, of_square = room[0], room[0, :0], room[1, :width, :width], room[2, :width, :width]
    of_summary, of_product, of_lengths, of_affinity = (
        room[3, :1, :width],
        room[3, 1:2, :n],
        room[3, 2:3, :n],
        room[1, :n, :n],
    )
    for b in range(len(y1)):
        for h in range(y1.shape[1]):
            square, summary = aggregations[b, h, :width], aggregations[b, h, width:]
            x1, of_x1 = gated[b, h], of_gated[b, h]
            _scale_columns(square, summary, scaled)
            _multiply_transposed(of_out[b, h], scaled, nothing, of_x1, spare)
            multiply(x1.T, of_out[b, h], nothing, of_square)
            for j in range(0, width, LANES):
                products = zeros()
                for i in range(width):
                    products += load(of_square, i, j) * load(square, i, j)
                store(products, of_summary, 0, j)
            _scale_columns(of_square, summary, of_square)
            _through_softmax(square, 1 / sqrt(tokens), of_square)
            multiply(x1, of_square, nothing, of_keys[b, h])
            _multiply_transposed(keys[b, h], of_square, of_x1, of_x1, spare)

            first, of_first, affinity = y1[b, h], of_y1[b, h], affinities[b, h, :n]
            importance, product = affinities[b, h, n : n + 1], affinities[b, h, n + 1 :]
            _multiply_transposed(of_summary, first, nothing, of_product, spare)
            _multiply_transposed(of_product, affinity, nothing, of_lengths, spare)
            _through_softmax(importance, 1.0, of_lengths)
            multiply(importance.T, of_product, nothing, of_affinity)
            _through_softmax(affinity, 1 / sqrt(width), of_affinity)
            multiply(of_affinity.T, first, nothing, of_y2[b, h])
            multiply(of_affinity, y2[b, h], nothing, of_first)
            for i in range(n):
                length = _length(first, i)
                share = at(of_lengths, 0, i) / length if length else 0.0
                for j in range(0, width, LANES):
                    direct = load(of_summary, 0, j) * at(product, 0, i)
                    store(load(of_first, i, j) + load(first, i, j) * share + direct, of_first, i, j)

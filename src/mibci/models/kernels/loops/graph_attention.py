"""Attention over a small graph, with LANES examples in the lanes of a vector.

A tile's arrays are (nodes x heads x width + ROWS, LANES). Lanes beyond the last example keep what they held.
"""

from typing import Any

from mibci.models.kernels.loops.activations import exp, maximum
from mibci.models.kernels.loops.compiler import Floats2, Floats3, helper, kernel
from mibci.models.kernels.loops.residual_scales import leaked
from mibci.models.kernels.loops.vectors import (
    LANES,
    ROWS,
    at,
    load,
    load_block,
    store,
    store_block,
    total,
    zero_block,
    zeros,
)

TARGET, SOURCE, WEIGHT, OF_WEIGHT, OF_TARGET, OF_SOURCE = range(
    6
)  # rows of `each`, with a vector for each node


@helper
def _gather(x: Any, first: int, into: Any) -> None:
    for start in range(0, x.shape[1], 64):  # so that the rows written stay in the cache
        for lane in range(min(LANES, len(x) - first)):
            for n in range(start, min(start + 64, x.shape[1])):
                into[n, lane] = at(x, first + lane, n)


@helper
def _scatter(tile: Any, x: Any, first: int) -> None:
    for start in range(0, x.shape[1], 64):
        for lane in range(min(LANES, len(x) - first)):
            for n in range(start, min(start + 64, x.shape[1])):
                x[first + lane, n] = at(tile, n, lane)


@helper
def _score(h: Any, probes: Any, head: int, each: Any) -> None:
    heads, width = probes.shape[1:]
    for side in range(2):
        for node in range(each.shape[1]):
            score = zeros()
            for w in range(width):
                score += load(h, (node * heads + head) * width + w, 0) * at(probes, side, head, w)
            store(score, each, side, node, 0)


@helper
def _weigh(log_graph: Any, node: int, slope: float, each: Any) -> Any:
    """Leaves the weights of a node's edges in `each`, and returns the factor that makes their sum 1."""
    target, largest, weights = load(each, TARGET, node, 0), zeros() - 3e38, zeros()
    for other in range(len(log_graph)):
        score = target + load(each, SOURCE, other, 0)
        score = leaked(score, score, slope) + at(log_graph, node, other)
        largest = maximum(largest, score)
        store(score, each, WEIGHT, other, 0)
    for other in range(len(log_graph)):
        weight = exp(load(each, WEIGHT, other, 0) - largest)
        weights += weight
        store(weight, each, WEIGHT, other, 0)
    return 1.0 / weights


@kernel
def attend(
    x: Floats2,
    probes: Floats3,
    log_graph: Floats2,
    slope: float,
    y: Floats2,
    h: Floats2,
    out: Floats2,
    each: Floats3,
) -> None:
    """`probes` are the (2, heads, width) vectors that score targets and sources."""
    nodes, heads, width = len(log_graph), probes.shape[1], probes.shape[2]
    for first in range(0, len(x), LANES):
        _gather(x, first, h)
        for head in range(heads):
            _score(h, probes, head, each)
            for node in range(nodes):
                factor = _weigh(log_graph, node, slope, each)
                for w in range(0, width, ROWS):
                    block = zero_block()
                    for other in range(nodes):
                        values = load_block(LANES, h, (other * heads + head) * width + w, 0)
                        block += values * load(each, WEIGHT, other, 0)
                    store_block(block * factor, width - w, LANES, out, (node * heads + head) * width + w, 0)
        _scatter(out, y, first)


@kernel
def learn(
    x: Floats2,
    probes: Floats3,
    log_graph: Floats2,
    slope: float,
    gradient: Floats2,
    of_x: Floats2,
    of_probes: Floats3,
    h: Floats2,
    of_out: Floats2,
    of_h: Floats2,
    each: Floats3,
) -> None:
    nodes, heads, width = len(log_graph), probes.shape[1], probes.shape[2]
    for first in range(0, len(x), LANES):
        for n in range(len(h)):
            store(zeros(), of_h, n, 0)
            store(zeros(), of_out, n, 0)
        _gather(x, first, h)
        _gather(gradient, first, of_out)
        for head in range(heads):
            _score(h, probes, head, each)
            for node in range(nodes):
                store(zeros(), each, OF_SOURCE, node, 0)
            for node in range(nodes):
                factor, here = _weigh(log_graph, node, slope, each), (node * heads + head) * width
                expected, of_target = zeros(), zeros()
                for other in range(nodes):
                    there, weight = (other * heads + head) * width, load(each, WEIGHT, other, 0) * factor
                    of_weight = zeros()
                    for w in range(width):
                        arriving = load(of_out, here + w, 0)
                        of_weight += arriving * load(h, there + w, 0)
                        store(load(of_h, there + w, 0) + arriving * weight, of_h, there + w, 0)
                    expected += weight * of_weight
                    store(of_weight, each, OF_WEIGHT, other, 0)
                for other in range(nodes):
                    weight = load(each, WEIGHT, other, 0) * factor
                    score = load(each, TARGET, node, 0) + load(each, SOURCE, other, 0)
                    of_score = leaked(weight * (load(each, OF_WEIGHT, other, 0) - expected), score, slope)
                    of_target += of_score
                    store(load(each, OF_SOURCE, other, 0) + of_score, each, OF_SOURCE, other, 0)
                store(of_target, each, OF_TARGET, node, 0)
            for side in range(2):
                for w in range(width):
                    of_probe = zeros()
                    for node in range(nodes):
                        n, of_score = (node * heads + head) * width + w, load(each, OF_TARGET + side, node, 0)
                        of_probe += of_score * load(h, n, 0)
                        store(load(of_h, n, 0) + of_score * at(probes, side, head, w), of_h, n, 0)
                    of_probes[side, head, w] += total(of_probe)
        _scatter(of_h, of_x, first)

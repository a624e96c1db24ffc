"""Batch norm, an activation, and means and variances over time, on (batch, samples, maps).

The loops go through a few samples of all maps at a time, since memory is quick only when read in order.
"""

from typing import Any

from llvmlite import ir
from numba import types

from mibci.models.kernels.loops.activations import elu, gelu
from mibci.models.kernels.loops.compiler import Floats2, Floats3, helper, kernel
from mibci.models.kernels.loops.vectors import LANES, _call, _instruction, load, store, zeros

STRETCH = 16


@_instruction(types.none)
def prefetch(site: Any) -> None:
    """prefetch(array, *index): asks for what lies 8 kB further on, which need not exist."""
    address = site.builder.gep(site.place(0)[0], [ir.IntType(64)(2048)])
    _call(site.builder, "llvm.prefetch.p0", ir.VoidType(), address, *map(ir.IntType(32), (0, 3, 1)))


@helper
def _add(value: Any, sums: Any, trial: int, run: int, m: int) -> None:
    store(load(sums, trial, run, m) + value, sums, trial, run, m)


@kernel
def moments(x: Floats3, sums: Floats3) -> None:
    """Adds up each trial's differences from its first sample, and their squares."""
    for trial in range(len(x)):
        for start in range(0, x.shape[1], STRETCH):
            for m in range(0, x.shape[2], LANES):
                first, plain, squared = load(x, trial, 0, m), zeros(), zeros()
                for t in range(start, min(start + STRETCH, x.shape[1])):
                    prefetch(x, trial, t, m)
                    difference = load(x, trial, t, m) - first
                    plain, squared = plain + difference, squared + difference * difference
                _add(plain, sums, trial, 0, m)
                _add(squared, sums, trial, 1, m)


@helper
def _stretch(start: int, samples: int, pool: int, window: int) -> tuple[int, int, int]:
    """Its run of either kind, and its end."""
    run, span = start // pool, start // window
    return run, span, min(start + STRETCH, samples, (run + 1) * pool, (span + 1) * window)


@kernel
def summarise(
    x: Floats3,
    affine: Floats2,
    is_gelu: bool,
    pool: int,
    window: int,
    pooled: Floats3,
    firsts: Floats3,
    plains: Floats3,
    squares: Floats3,
) -> None:
    """Adds up each `pool`; and each `window`'s differences from its first value, and their squares."""
    for trial in range(len(x)):
        start = 0
        while start < x.shape[1]:
            run, span, end = _stretch(start, x.shape[1], pool, window)
            for m in range(0, x.shape[2], LANES):
                centre, scale, shift = load(affine, 0, m), load(affine, 1, m), load(affine, 2, m)
                first, plain, squared = load(firsts, trial, span, m), zeros(), zeros()
                for t in range(start, end):
                    prefetch(x, trial, t, m)
                    z = (load(x, trial, t, m) - centre) * scale + shift
                    value = gelu(z)[0] if is_gelu else elu(z)[0]
                    if t == span * window:
                        first = value
                        store(first, firsts, trial, span, m)
                    plain, squared = plain + (value - first), squared + (value - first) * (value - first)
                _add(plain + first * (end - start), pooled, trial, run, m)
                _add(plain, plains, trial, span, m)
                _add(squared, squares, trial, span, m)
            start = end


@kernel
def learn(
    x: Floats3,
    affine: Floats2,
    is_gelu: bool,
    pool: int,
    window: int,
    means: Floats3,
    of_pooled: Floats3,
    of_squares: Floats3,
    sums: Floats3,
    through: Floats2,
    of_x: Floats3,
) -> None:
    """Adds up the gradient of the norm's output, and its product with the centred input. Fills any `of_x`.

    `through` holds what reaches the input through the batch's mean, and its variance per unit of deviation.
    """
    for trial in range(len(x)):
        start = 0
        while start < x.shape[1]:
            run, span, end = _stretch(start, x.shape[1], pool, window)
            for m in range(0, x.shape[2], LANES):
                centre, scale, shift = load(affine, 0, m), load(affine, 1, m), load(affine, 2, m)
                mean, twice = load(means, trial, span, m), load(of_squares, trial, span, m) * 2.0
                share, plain, weighted = load(of_pooled, trial, run, m), zeros(), zeros()
                by_mean, by_variance = load(through, 0, m), load(through, 1, m)
                for t in range(start, end):
                    prefetch(x, trial, t, m)
                    centred = load(x, trial, t, m) - centre
                    z = centred * scale + shift
                    value, slope = gelu(z) if is_gelu else elu(z)
                    gradient = (share + (value - mean) * twice) * slope
                    plain, weighted = plain + gradient, weighted + gradient * centred
                    if len(of_x):
                        prefetch(of_x, trial, t, m)
                        store((gradient - by_mean - by_variance * centred) * scale, of_x, trial, t, m)
                _add(plain, sums, trial, 0, m)
                _add(weighted, sums, trial, 1, m)
            start = end

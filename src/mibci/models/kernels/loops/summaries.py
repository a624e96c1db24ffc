"""Batch norm, ELU, and means and variances over runs of two lengths, on (batch, samples, maps).

`affine` is as in `pooling`. A few samples are read in all maps before the next, to read memory in order.
"""

from typing import Any

from mibci.models.kernels.loops.activations import elu
from mibci.models.kernels.loops.compiler import Floats2, Floats3, helper, kernel
from mibci.models.kernels.loops.vectors import LANES, load, prefetch, store, zeros

STRETCH, AHEAD = 16, 2048  # samples, and floats


@helper
def _add(value: Any, sums: Any, trial: int, run: int, m: int) -> None:
    store(load(sums, trial, run, m) + value, sums, trial, run, m)


@helper
def _affine(affine: Any, m: int) -> Any:
    return load(affine, 0, m), load(affine, 1, m) * load(affine, 2, m), load(affine, 3, m)


@helper
def _stretch(start: int, samples: int, pool: int, window: int) -> tuple[int, int, int]:
    """Its run of either kind, and its end."""
    run, span = start // pool, start // window
    return run, span, min(start + STRETCH, samples, (run + 1) * pool, (span + 1) * window)


@kernel
def summarise(
    x: Floats3,
    affine: Floats2,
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
                centre, scale, shift = _affine(affine, m)
                first, plain, squared = load(firsts, trial, span, m), zeros(), zeros()
                for t in range(start, end):
                    prefetch(AHEAD, x, trial, t, m)
                    z = (load(x, trial, t, m) - centre) * scale + shift
                    value = elu(z)[0]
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
                centre, scale, shift = _affine(affine, m)
                mean, twice = load(means, trial, span, m), load(of_squares, trial, span, m) * 2.0
                share, plain, weighted = load(of_pooled, trial, run, m), zeros(), zeros()
                by_mean, by_variance = load(through, 0, m), load(through, 1, m)
                for t in range(start, end):
                    prefetch(AHEAD, x, trial, t, m)
                    centred = load(x, trial, t, m) - centre
                    z = centred * scale + shift
                    value, slope = elu(z)
                    gradient = (share + (value - mean) * twice) * slope
                    plain, weighted = plain + gradient, weighted + gradient * centred
                    if len(of_x):
                        prefetch(AHEAD, of_x, trial, t, m)
                        store((gradient - by_mean - by_variance * centred) * scale, of_x, trial, t, m)
                _add(plain, sums, trial, 0, m)
                _add(weighted, sums, trial, 1, m)
            start = end

"""Products of small matrices, where they lie: the left one may have any strides."""

from mibci.models.kernels.loops.compiler import Strided2, subroutine
from mibci.models.kernels.loops.vectors import (
    LANES,
    PAIRS,
    ROWS,
    at,
    load,
    load_rows,
    load_whole,
    prefetch,
    put,
    spread_rows,
    store,
    store_rows,
    zero_block,
    zeros,
)


@subroutine
def multiply(a: Strided2, b: Strided2, start: Strided2, out: Strided2) -> None:
    """out = start + a @ b. `start` may be `out`, one row for all, or empty."""
    paired = b.shape[1] // (2 * LANES) * (2 * LANES) if PAIRS else 0  # these share the loads of `a`
    for i in range(0, len(a), ROWS):
        for m in range(0, paired, 2 * LANES):
            block, other = zero_block(), zero_block()
            for j in range(len(b)):
                prefetch(0, a, i + ROWS + (j & ROWS - 1), j)
                factors = spread_rows(a, i, j)
                block += factors * load_whole(b, j, m)
                other += factors * load_whole(b, j, m + LANES)
            if len(start):
                block += load_rows(start, i, m)
                other += load_rows(start, i, m + LANES)
            store_rows(block, out, i, m)
            store_rows(other, out, i, m + LANES)
        for m in range(paired, b.shape[1], LANES):
            block = zero_block()
            for j in range(len(b)):
                block += spread_rows(a, i, j) * load(b, j, m)
            if len(start):
                block += load_rows(start, i, m)
            store_rows(block, out, i, m)


@subroutine
def transpose(x: Strided2, out: Strided2) -> None:
    """Into the first rows and columns of `out`."""
    for i in range(len(x)):
        for j in range(x.shape[1]):
            put(at(x, i, j), out, j, i)


@subroutine
def add_rows(x: Strided2, sums: Strided2) -> None:
    """Add all rows to the one of `sums`, unless it has none."""
    for m in range(0, sums.size, LANES):
        even, odd = zeros(), zeros()
        for i in range(1, len(x), 2):
            even += load(x, i - 1, m)
            odd += load(x, i, m)
        if len(x) % 2:
            even += load(x, len(x) - 1, m)
        store(even + odd + load(sums, 0, m), sums, 0, m)

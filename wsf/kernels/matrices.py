"""Copies and products of matrices that are too small to be worth a call to BLAS, for Numba code.

A matrix is a pointer and its strides, in floats. A *padded* one has contiguous rows of a multiple of `LANES` floats.
"""

from wsf.kernels.jit import inline, subroutine
from wsf.kernels.simd import Pointer, fma, load, store

LANES = 8
WIDE = 2 * LANES


@inline
def padded(count: int) -> int:
    """Round up to a whole number of vectors."""
    return (count + LANES - 1) // LANES * LANES


@subroutine
def copy(
    target: Pointer, target_row: int, source: Pointer, source_row: int, source_column: int, rows: int, columns: int
) -> None:
    """Copy a `(rows, columns)` matrix of any strides to one with contiguous rows, touching nothing beyond either."""
    whole = columns - columns % LANES if source_column == 1 else 0
    for j in range(0, whole, LANES):
        for i in range(rows):
            store(target + (i * target_row + j), load(source + (i * source_row + j), LANES))
    for j in range(whole, columns):
        for i in range(rows):
            target[i * target_row + j] = source[i * source_row + j * source_column]


@subroutine
def multiply_add(
    target: Pointer,
    start: Pointer,
    start_row: int,
    a: Pointer,
    a_row: int,
    a_column: int,
    b: Pointer,
    rows: int,
    depth: int,
    width: int,
) -> None:
    """Set the padded `target` `(rows, width)` to `start + a @ b`.

    `a` is `(rows, depth)` with any strides and `b` is a padded `(depth, width)`. `start` may be `target` itself, or
    one row with `start_row` 0. Each sum is taken in the same order, wherever its row lies.
    """
    for i0 in range(0, rows, 4):
        # Four rows at a time stay in registers. Past the end, the last row is simply worked out again.
        i1, i2, i3 = min(i0 + 1, rows - 1), min(i0 + 2, rows - 1), min(i0 + 3, rows - 1)
        targets = target + i0 * width, target + i1 * width, target + i2 * width, target + i3 * width
        starts = start + i0 * start_row, start + i1 * start_row, start + i2 * start_row, start + i3 * start_row
        factors = a + i0 * a_row, a + i1 * a_row, a + i2 * a_row, a + i3 * a_row
        for j in range(0, width - LANES, WIDE):
            _tile(targets, starts, factors, a_column, b, j, depth, width, WIDE)
        if width % WIDE:
            _tile(targets, starts, factors, a_column, b, width - LANES, depth, width, LANES)


@inline
def _tile(
    targets: tuple[Pointer, ...],
    starts: tuple[Pointer, ...],
    factors: tuple[Pointer, ...],
    a_column: int,
    b: Pointer,
    j: int,
    depth: int,
    width: int,
    lanes: int,
) -> None:
    sum0, sum1 = load(starts[0] + j, lanes), load(starts[1] + j, lanes)
    sum2, sum3 = load(starts[2] + j, lanes), load(starts[3] + j, lanes)
    for k in range(depth):
        row = load(b + (k * width + j), lanes)
        sum0 = fma(factors[0][k * a_column], row, sum0)
        sum1 = fma(factors[1][k * a_column], row, sum1)
        sum2 = fma(factors[2][k * a_column], row, sum2)
        sum3 = fma(factors[3][k * a_column], row, sum3)
    store(targets[0] + j, sum0)
    store(targets[1] + j, sum1)
    store(targets[2] + j, sum2)
    store(targets[3] + j, sum3)

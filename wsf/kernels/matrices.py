"""Copies and products of matrices that are too small to be worth a call to BLAS, for Numba code.

A matrix is a pointer and its strides, in floats. A *padded* one has contiguous rows of a multiple of `LANES` floats.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types

from wsf.kernels.jit import subroutine
from wsf.kernels.simd import REGISTER, Pointer, call, splat

LANES = 8
TILE_ROWS = 4

_INDEX = cgutils.intp_t
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic(prefer_literal=True)


@subroutine
def padded(count: int) -> int:
    """Round up to a whole number of vectors."""
    return (count + LANES - 1) // LANES * LANES


@subroutine
def pitch(count: int) -> int:
    """Return a stride for rows of `count` floats, in whole cache lines, such that a column spreads over the cache."""
    lines = (count + 15) // 16
    return 16 * (lines + (lines % 4 == 0))


@subroutine
def copy(
    target: Pointer, target_row: int, source: Pointer, source_row: int, source_column: int, rows: int, columns: int
) -> None:
    """Copy a `(rows, columns)` matrix of any strides to one with contiguous rows, touching nothing beyond either."""
    if source_column == 1 and columns >= LANES:
        _copy_rows((target, target_row, source, source_row, rows, columns))
    else:
        for j in range(columns):
            for i in range(rows):
                target[i * target_row + j] = source[i * source_row + j * source_column]


def product(register: int) -> Callable[..., None]:
    """Return `multiply_add` for a processor whose registers hold `register` floats. No bit depends on that."""

    @subroutine
    def multiply_add(
        target: Pointer,
        target_row: int,
        start: Pointer,
        start_row: int,
        a: Pointer,
        a_row: int,
        a_column: int,
        b: Pointer,
        b_row: int,
        rows: int,
        depth: int,
        width: int,
    ) -> None:
        """Set the padded `target` `(rows, width)` to `start + a @ b`.

        `a` is `(rows, depth)` with any strides and `b` is a padded `(depth, width)`. `start` may be `target` itself,
        or one row with `start_row` 0. `rows` is rounded up to a multiple of `TILE_ROWS`, so `target`, `start` and `a`
        need room for that. Each sum is taken in the same order, wherever its row lies.
        """
        j = 0
        while j < width:
            left = width - j
            strip = target + j, target_row, start + j, start_row, a, a_row, a_column, b + j, b_row, rows, depth
            # Twelve sums fill AVX2's registers, and fewer than eight leave the multipliers waiting.
            if rows == 1 and left >= 8 * register:
                j += _strip(strip, 1, 8, register)
            elif rows == 1 and left >= 4 * register:
                j += _strip(strip, 1, 4, register)
            elif left >= 3 * register and left != 4 * register:
                j += _strip(strip, TILE_ROWS, 3, register)
            elif left >= 2 * register:
                j += _strip(strip, TILE_ROWS, 2, register)
            elif register > LANES and left >= register:
                j += _strip(strip, TILE_ROWS, 1, register)
            else:
                j += _strip(strip, TILE_ROWS, 1, LANES)

    return multiply_add


@_intrinsic
def _strip(typing: Any, operands: Any, height: Any, vectors: Any, lanes: Any) -> Any:
    """Work out the first `vectors * lanes` columns of `multiply_add`, and return that number.

    A tile of `height` rows stays in registers. It is written as LLVM code because Numba takes seconds to compile
    the same sums spelt out.
    """
    if not all(isinstance(size, types.IntegerLiteral) for size in (height, vectors, lanes)):
        return None
    kind = ir.VectorType(ir.FloatType(), lanes.literal_value)
    columns = range(0, vectors.literal_value * kind.count, kind.count)
    lines = range(height.literal_value)
    tile = [(i, j) for i in lines for j in columns]

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target, target_row, start, start_row, a, a_row, a_column, b, b_row, rows, depth = cgutils.unpack_tuple(
            builder, args[0]
        )
        sums = {place: cgutils.alloca_once(builder, kind) for place in tile}
        with _loop(builder, rows, len(lines)) as top:
            starts, factors, targets = (
                [_moved(builder, _moved(builder, matrix, top, stride), _INDEX(i), stride) for i in lines]
                for matrix, stride in ((start, start_row), (a, a_row), (target, target_row))
            )
            for i, j in tile:
                builder.store(builder.load(_vector_at(builder, starts[i], _INDEX(j), kind), align=4), sums[i, j])
            with _loop(builder, depth, 1) as k:
                row = _moved(builder, b, k, b_row)
                right = {j: builder.load(_vector_at(builder, row, _INDEX(j), kind), align=4) for j in columns}
                for i in lines:
                    left = splat(builder, builder.load(_moved(builder, factors[i], k, a_column)), kind)
                    for j in columns:
                        builder.store(call(builder, "fmuladd", left, right[j], builder.load(sums[i, j])), sums[i, j])
            for i, j in tile:
                builder.store(builder.load(sums[i, j]), _vector_at(builder, targets[i], _INDEX(j), kind), align=4)
        return _INDEX(columns.stop)

    return types.intp(operands, height, vectors, lanes), build


@_intrinsic
def _copy_rows(typing: Any, operands: Any) -> Any:
    """Copy contiguous rows of at least `LANES` floats. A row's last vector may overlap the one before it."""
    kind = ir.VectorType(ir.FloatType(), LANES)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target, target_row, source, source_row, rows, columns = cgutils.unpack_tuple(builder, args[0])
        last = builder.sub(columns, _INDEX(LANES))
        with _loop(builder, rows, 1) as i:
            to, of = _moved(builder, target, i, target_row), _moved(builder, source, i, source_row)

            def move(j: Any) -> None:
                vector = builder.load(_vector_at(builder, of, j, kind), align=4)
                builder.store(vector, _vector_at(builder, to, j, kind), align=4)

            with _loop(builder, last, LANES) as j:
                move(j)
            move(last)

    return types.void(operands), build


@contextmanager
def _loop(builder: Any, stop: Any, step: int) -> Iterator[Any]:
    """Emit a loop from 0 that LLVM will not unroll. Unrolling these short loops costs more than it saves."""
    with cgutils.for_range_slice(builder, _INDEX(0), stop, _INDEX(step)) as (index, _):
        yield index
        last_block = builder.block
    module = builder.module
    hints = module.add_metadata([ir.MetaDataString(module, f"loop {len(module.metadata)}")])
    hints.operands = hints, module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    last_block.terminator.set_metadata("llvm.loop", hints)


def _moved(builder: Any, matrix: Any, count: Any, stride: Any) -> Any:
    return builder.gep(matrix, [builder.mul(count, stride)])


def _vector_at(builder: Any, row: Any, column: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(row, [column]), kind.as_pointer())


multiply_add = product(REGISTER)

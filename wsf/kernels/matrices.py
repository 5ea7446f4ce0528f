"""Copies and products of matrices that are too small to be worth a call to BLAS, for Numba code.

A matrix is a pointer and its strides, in floats. A *padded* one has contiguous rows of a multiple of `LANES` floats.
A *packed* one is cut into panels of `PANEL` columns, each contiguous, so that a product reads it straight through.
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
PANEL = 16
PACKED = -1  # stands for the row stride of a packed matrix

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


@subroutine
def panels(columns: int) -> int:
    """Round up to a whole number of panels."""
    return (columns + PANEL - 1) // PANEL * PANEL


@subroutine
def pack(
    target: Pointer, depth: int, source: Pointer, source_row: int, source_column: int, rows: int, columns: int
) -> None:
    """Do as `copy`, into some rows of a packed matrix that has `depth` rows."""
    for j in range(0, columns, PANEL):
        copy(
            target + j * depth,
            PANEL,
            source + j * source_column,
            source_row,
            source_column,
            rows,
            min(PANEL, columns - j),
        )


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

        `a` is `(rows, depth)` with any strides. `b` is `(depth, width)`: padded, or packed if `b_row` is `PACKED`.
        `start` may be `target` itself, or one row with `start_row` 0. Each sum is taken in the same order, wherever
        its row lies.
        """
        j, b_strides = 0, (PANEL, PANEL * depth) if b_row == PACKED else (b_row, PANEL)
        while j < width:
            left = width - j
            strip = j, target, target_row, start, start_row, a, a_row, a_column, b, *b_strides, rows, depth
            # Twelve sums fill AVX2's registers, and fewer than eight leave the multipliers waiting.
            if rows == 1 and left >= 8 * register:
                j += _strip(strip, 8, register, 1)
            elif rows <= 2 and left >= 4 * register:
                j += _strip(strip, 4, register, 2)
            elif left == 3 * register or (rows <= 3 and left > 4 * register):
                j += _strip(strip, 3, register, 4)
            elif left >= 2 * register:
                j += _strip(strip, 2, register, 6)
            elif register > LANES and left >= register:
                j += _strip(strip, 1, register, 6)
            else:
                j += _strip(strip, 1, LANES, 6)

    return multiply_add


@_intrinsic
def _strip(typing: Any, operands: Any, vectors: Any, lanes: Any, tallest: Any) -> Any:
    """Work out the next `vectors * lanes` columns of `multiply_add`, and return that number.

    The rows are cut into tiles that stay in registers, of `tallest` rows or fewer. It is written as LLVM code because
    Numba takes seconds to compile the same sums spelt out.
    """
    if not all(isinstance(size, types.IntegerLiteral) for size in (vectors, lanes, tallest)):
        return None
    kind = ir.VectorType(ir.FloatType(), lanes.literal_value)
    columns = range(0, vectors.literal_value * kind.count, kind.count)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, target, target_row, start, start_row, a, a_row, a_column, b, b_row, b_panel, rows, depth = (
            cgutils.unpack_tuple(builder, args[0])
        )
        own = [builder.add(first, _INDEX(j)) for j in columns]
        in_b = [
            builder.gep(_moved(builder, b, builder.udiv(j, _INDEX(PANEL)), b_panel), [builder.urem(j, _INDEX(PANEL))])
            for j in own
        ]

        def tile(top: Any, height: int) -> None:
            starts, factors, targets = (
                [_moved(builder, matrix, builder.add(top, _INDEX(i)), stride) for i in range(height)]
                for matrix, stride in ((start, start_row), (a, a_row), (target, target_row))
            )
            sums = [
                [
                    cgutils.alloca_once_value(builder, builder.load(_vector_at(builder, row, j, kind), align=4))
                    for j in own
                ]
                for row in starts
            ]
            with _loop(builder, depth, 1) as k:
                right = [builder.load(_vector_at(builder, at, builder.mul(k, b_row), kind), align=4) for at in in_b]
                for factor, line in zip(factors, sums, strict=True):
                    left = splat(builder, builder.load(_moved(builder, factor, k, a_column)), kind)
                    for vector, total in zip(right, line, strict=True):
                        builder.store(call(builder, "fmuladd", left, vector, builder.load(total)), total)
            for row, line in zip(targets, sums, strict=True):
                for j, total in zip(own, line, strict=True):
                    builder.store(builder.load(total), _vector_at(builder, row, j, kind), align=4)

        done = _INDEX(0)
        for height in range(tallest.literal_value, 0, -1):
            count = _rows_in_tiles(builder, builder.sub(rows, done), height)
            with _loop(builder, count, height) as top:
                tile(builder.add(done, top), height)
            done = builder.add(done, count)
        return _INDEX(columns.stop)

    return types.intp(operands, vectors, lanes, tallest), build


def _rows_in_tiles(builder: Any, rows: Any, height: int) -> Any:
    """Emit how many of `rows` go in tiles of `height`, such that no much lower tile is left: 8 is 4 + 4, not 6 + 2."""
    rest = builder.urem(rows, _INDEX(height))
    whole = builder.sub(rows, rest)
    even = builder.or_(cgutils.is_null(builder, rest), builder.icmp_signed("==", rest, _INDEX(height - 1)))
    return builder.select(builder.or_(even, cgutils.is_null(builder, whole)), whole, builder.sub(whole, _INDEX(height)))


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

"""Pointers and float32 vectors for Numba code, with C's semantics and no bounds checks.

LLVM vectorises only long inner loops, and a small recurrent cell has none. These types name the vectors outright;
LLVM then maps them to whatever registers the processor has (SSE, AVX, NEON). A vector takes `+ - * /` with another
vector or a number, and a pointer takes `+ count` and `[index]`. Everything here works only inside `@jit` functions.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending
from numba.core import cgutils, codegen, config, types
from numba.core.datamodel import models

from wsf.kernels.jit import inline

Pointer: TypeAlias = Any
Vector: TypeAlias = Any

_FEATURES = vars(config)["CPU_FEATURES"]
REGISTER = 16 if "+avx512f" in (codegen.get_host_cpu_features() if _FEATURES is None else _FEATURES) else 8  # floats

_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic(prefer_literal=True)


class _PointerType(types.CPointer):
    pass


class _VectorType(types.Type):
    def __init__(self, lanes: int) -> None:
        super().__init__(f"float32x{lanes}")
        self.lanes = lanes


class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.FloatType(), kind.lanes))  # type: ignore[no-untyped-call]


extending.register_model(_PointerType)(models.PointerModel)
extending.register_model(_VectorType)(_VectorModel)
_POINTER = _PointerType(types.float32)  # type: ignore[no-untyped-call]


@_intrinsic
def pointer(typing: Any, address: Any) -> Any:
    """Return a pointer to the float32 at an integer address. The caller keeps the memory alive."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(_POINTER))

    return _POINTER(address), build


@_intrinsic
def load(typing: Any, source: Any, lanes: Any) -> Any:
    """Read `lanes` (a constant) neighbouring floats."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(builder.bitcast(args[0], vector.as_pointer()), align=4)

    return _VectorType(lanes.literal_value)(source, lanes), build


@_intrinsic
def store(typing: Any, target: Any, vector: Any) -> Any:
    """Write a vector to neighbouring floats."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[1], builder.bitcast(args[0], args[1].type.as_pointer()), align=4)

    return types.void(target, vector), build


def _lanewise(emit: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    """Type an operation on vectors and numbers, in which `emit(builder, *vectors)` sees each number in every lane."""
    result = next(kind for kind in kinds if isinstance(kind, _VectorType))

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def as_vector(value: Any, kind: Any) -> Any:
            if kind == result:
                return value
            return splat(builder, context.cast(builder, value, kind, types.float32), context.get_value_type(result))

        return emit(builder, *map(as_vector, args, signature.args))

    return result(*kinds), build


def _integers(lanes: int, value: int) -> Any:
    return ir.VectorType(ir.IntType(32), lanes)([value] * lanes)


def splat(builder: Any, number: Any, kind: Any) -> Any:
    """Emit LLVM code that puts a float in every lane of a vector."""
    blank = kind(ir.Undefined)
    first = builder.insert_element(blank, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, _integers(kind.count, 0))


def call(builder: Any, name: str, *vectors: Any) -> Any:
    """Emit a call to one of LLVM's own functions of vectors."""
    kind = vectors[0].type
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{kind.count}f32")
    return builder.call(function, vectors)


@_intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return `a * b + c`, in one instruction where the processor has one."""
    return _lanewise(lambda builder, *vectors: call(builder, "fmuladd", *vectors), (a, b, c))


@_intrinsic
def clip(typing: Any, x: Any, low: Any, high: Any) -> Any:
    """Limit `x` to a range. NaN stays NaN."""

    def emit(builder: Any, x: Any, low: Any, high: Any) -> Any:
        x = builder.select(builder.fcmp_ordered("<", x, low), low, x)
        return builder.select(builder.fcmp_ordered(">", x, high), high, x)

    return _lanewise(emit, (x, low, high))


@_intrinsic
def flush(typing: Any, x: Any, least: Any) -> Any:
    """Return `x`, with zero wherever its magnitude is below `least`."""

    def emit(builder: Any, x: Any, least: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", call(builder, "fabs", x), least), x.type(None), x)

    return _lanewise(emit, (x, least))


@_intrinsic
def _low_bits_as_exponent(typing: Any, x: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        shift = _integers(x.type.count, 23)
        return builder.bitcast(builder.shl(builder.bitcast(x, shift.type), shift), x.type)

    return _lanewise(emit, (x,))


def _define_operator(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b)

    def result(a: Any, b: Any) -> Any:
        return next((kind for kind in (a, b) if isinstance(kind, _VectorType)), None)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _lanewise(emit, signature.args)[1](context, builder, signature, args)

    extending.type_callable(symbol)(lambda context: result)
    for operands in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
        extending.lower_builtin(symbol, *operands)(lower)


def _define_pointer_addition() -> None:
    def result(a: Any, b: Any) -> Any:
        return a if a == _POINTER and isinstance(b, types.Integer) else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]])

    extending.type_callable(operator.add)(lambda context: result)
    extending.lower_builtin(operator.add, _PointerType, types.Integer)(lower)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
_define_pointer_addition()

# Adding this to a float32 rounds it to a whole number n, and leaves the exponent field of 2**n in the lowest bits.
_ROUNDER = 1.5 * 2**23 + 127
_LN2 = math.log(2)


@inline
def expm1(x: Vector) -> Vector:
    """Return `exp(x) - 1` for `|x| < 87`, to a few units in the last place for small `x`, where it matters.

    With `x = n ln 2 + r`, that is `2**n expm1(r) + (2**n - 1)`, and `r` is small enough for a short Taylor series.
    """
    rounded = fma(x, 1 / _LN2, _ROUNDER)
    r = fma(rounded - _ROUNDER, -_LN2, x)
    series = fma(fma(fma(fma(fma(r, 1 / 5040, 1 / 720), r, 1 / 120), r, 1 / 24), r, 1 / 6), r, 1 / 2)
    power = _low_bits_as_exponent(rounded)
    return fma(power, fma(series, r * r, r), power - 1.0)

"""Runs compiled code on torch's own OpenMP threads.

After each parallel operation those threads spin for some milliseconds, so within a training loop the threads of
`threads.share` find no free core. Borrowing torch's also saves waking a thread and passing the GIL. The price is that
of torch's own operations: the call waits for every thread, even one that has no core.
"""

import ctypes
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import torch
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types

_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic
_FORKED = 0x40  # Linux's flag for a process that was forked and has not started a program of its own since
_IMPORTED_BY = os.getpid()


@cache
def entry() -> int:
    """Return the address of `GOMP_parallel` in the library that torch uses, or 0 if it cannot be used.

    A forked process would wait for ever for its parent's threads. Its id gives it away if it was forked after this
    import, and Linux's flag if before.
    """
    if sys.platform != "linux" or os.getpid() != _IMPORTED_BY:
        return 0
    try:
        if int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]) & _FORKED:
            return 0
        return ctypes.cast(ctypes.CDLL(torch._C.__file__).GOMP_parallel, ctypes.c_void_p).value or 0
    except (OSError, AttributeError):
        return 0


@_intrinsic
def parallel(typing: Any, team: Any, function: Any, first: Any, arguments: Any) -> Any:
    """Call the subroutine `function(counter, *arguments)` once on each thread, and return the counter's last value.

    `team` is `(entry(), threads)`, or `(0, 1)` for the calling thread alone. The counter starts at `first`, and the
    threads share out their work with `take`. An exception only ends its thread's call.
    """
    called = function.get_call_type(typing, (types.CPointer(types.intp), *arguments), {})
    compiled = function.dispatcher.overloads[called.args]

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        counter = cgutils.alloca_once_value(builder, args[2])
        values = [counter, *cgutils.unpack_tuple(builder, args[3])]
        shared = cgutils.alloca_once_value(builder, cgutils.make_anonymous_struct(builder, values))

        void, word = ir.VoidType(), cgutils.int32_t
        body = ir.Function(builder.module, ir.FunctionType(void, [shared.type]), builder.module.get_unique_name("body"))
        body.linkage = "internal"
        inside = ir.IRBuilder(body.append_basic_block())
        values = cgutils.unpack_tuple(inside, inside.load(body.args[0]), len(values))
        context.add_linking_libs([compiled.library])
        context.call_internal_no_propagate(inside, compiled.fndesc, called, values)
        inside.ret_void()

        address, threads = cgutils.unpack_tuple(builder, args[0])
        with builder.if_else(cgutils.is_null(builder, address)) as (alone, together):
            with alone:
                builder.call(body, [shared])
            with together:
                start = ir.FunctionType(void, [body.type, shared.type, word, word]).as_pointer()
                builder.call(builder.inttoptr(address, start), [body, shared, builder.trunc(threads, word), word(0)])
        return builder.load(counter)

    return types.intp(team, function, first, arguments), build


@_intrinsic
def take(typing: Any, counter: Any) -> Any:
    """Return the counter's value and add one to it. No two threads get the same value."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", args[0], cgutils.intp_t(1), "monotonic")

    return types.intp(counter), build


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=entry.cache_clear)

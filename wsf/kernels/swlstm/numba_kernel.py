"""The SWLSTM recurrence on the CPU, in float32: hands tensors to the compiled loops.

For a small layer this Python costs more than the loops do, so it asks torch for as little as it can.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import torch
from torch import Tensor

from wsf.kernels import openmp
from wsf.kernels.matrices import LANES
from wsf.kernels.swlstm import numba_loops as loops
from wsf.kernels.swlstm.autograd import Gradients, Operands, fuse
from wsf.kernels.threads import share

MAX_BLOCK_ROWS = 32
# A sleeping thread takes up to 0.1 ms to wake, so each should have at least that much to do.
WORK_PER_THREAD = 2_500_000  # multiplications
ACTIVATION_WORK = 70  # what one unit's sigmoid and tanh cost, in multiplications

_ALONE = 0, 1
_ABSENT = 0, (0, 0, 0)
_FLOAT = torch.float32


def _plain_empty(shape: tuple[int, ...], strides: tuple[int, ...], dtype: torch.dtype) -> Tensor:
    return torch.empty_strided(shape, strides, dtype=dtype, device="cpu")


try:  # the allocator of `torch.compile`, which skips torch's dispatcher and so saves a small layer a tenth
    _empty = torch._C._dynamo.guards._empty_strided_cpu  # type: ignore[attr-defined]
except AttributeError:
    _empty = _plain_empty


class _Plan(NamedTuple):
    sizes: loops.Sizes
    blocks: int
    useful_threads: int
    kept_floats: int
    sums_floats: int


@lru_cache(256)
def _plan(steps: int, batch: int, inputs: int, hidden: int) -> _Plan:
    """Cut the batch into even blocks. Only the shape decides how, so no sum depends on the number of threads."""
    useful_threads = steps * batch * hidden * (inputs + hidden + ACTIVATION_WORK) // WORK_PER_THREAD
    blocks = _round_up(batch, MAX_BLOCK_ROWS) // MAX_BLOCK_ROWS
    if useful_threads > 1:
        blocks = _round_up(blocks, 2)
    rows = _round_up(batch, blocks) // blocks
    blocks, area = _round_up(batch, rows) // rows, _round_up(rows * _round_up(hidden, LANES), loops.WIDE)
    kept, sums = blocks * steps * 2 * area, blocks * hidden * _round_up(hidden + inputs + 1, LANES)
    return _Plan((steps, batch, inputs, hidden, rows, area), blocks, min(useful_threads, blocks), kept, sums)


def _forward(operands: Operands, keep: bool) -> tuple[Tensor, Tensor, Tensor, Tensor | None]:
    x, h0, c0, weight_ih, weight_hh, bias = operands
    sizes, blocks, threads, kept_size, _ = _plan(*x.shape, weight_hh.shape[0])
    steps, batch, _, hidden, _, _ = sizes
    state, strides = (1, batch, hidden), (batch * hidden, hidden, 1)
    output = _empty((steps, batch, hidden), strides, _FLOAT)
    h, c = _empty(state, strides, _FLOAT), _empty(state, strides, _FLOAT)
    kept = _empty((kept_size,), (1,), _FLOAT) if keep else None
    arguments = (
        sizes,
        (x.data_ptr(), x.stride()),
        _ABSENT if h0 is None else (h0.data_ptr(), h0.stride()),
        _ABSENT if c0 is None else (c0.data_ptr(), c0.stride()),
        (weight_ih.data_ptr(), weight_ih.stride()),
        (weight_hh.data_ptr(), weight_hh.stride()),
        (0, (0,)) if bias is None else (bias.data_ptr(), bias.stride()),
        output.data_ptr(),
        h.data_ptr(),
        c.data_ptr(),
        0 if kept is None else kept.data_ptr(),
    )
    if team := _team(threads):
        loops.forward(team, 0, blocks, arguments)
    else:
        _share(loops.forward, (arguments,), blocks, threads, (operands, output, h, c, kept))
    return output, h, c, kept


def _backward(
    operands: Operands, output: Tensor, kept: Tensor, d_results: Gradients, needed: Sequence[bool]
) -> Gradients:
    x, h0, _, weight_ih, weight_hh, _ = operands
    d_output, d_h, d_c = d_results
    sizes, blocks, threads, _, sums_size = _plan(*x.shape, weight_hh.shape[0])
    steps, batch, inputs, hidden, _, _ = sizes
    d_x = _empty((steps, batch, inputs), (batch * inputs, inputs, 1), _FLOAT) if needed[0] else None
    d_h0 = _empty((1, batch, hidden), (batch * hidden, hidden, 1), _FLOAT) if needed[1] else None
    d_c0 = _empty((1, batch, hidden), (batch * hidden, hidden, 1), _FLOAT) if needed[2] else None
    d_weight_ih = _empty((hidden, inputs), (inputs, 1), _FLOAT)
    d_weight_hh = _empty((hidden, hidden), (hidden, 1), _FLOAT)
    d_bias, sums = _empty((hidden,), (1,), _FLOAT), _empty((sums_size,), (1,), _FLOAT)
    arguments = (
        sizes,
        (x.data_ptr(), x.stride()),
        _ABSENT if h0 is None else (h0.data_ptr(), h0.stride()),
        (weight_ih.data_ptr(), weight_ih.stride()),
        (weight_hh.data_ptr(), weight_hh.stride()),
        (output.data_ptr(), output.stride()),
        _ABSENT if d_output is None else (d_output.data_ptr(), d_output.stride()),
        _ABSENT if d_h is None else (d_h.data_ptr(), d_h.stride()),
        _ABSENT if d_c is None else (d_c.data_ptr(), d_c.stride()),
        kept.data_ptr(),
        0 if d_x is None else d_x.data_ptr(),
        0 if d_h0 is None else d_h0.data_ptr(),
        0 if d_c0 is None else d_c0.data_ptr(),
        sums.data_ptr(),
    )
    totals = d_weight_ih.data_ptr(), d_weight_hh.data_ptr(), d_bias.data_ptr()
    if team := _team(threads):
        loops.backward(team, 0, blocks, arguments, totals)
    else:
        tensors = operands, output, kept, d_results, d_x, d_h0, d_c0, sums
        _share(loops.backward, (arguments, (0, 0, 0)), blocks, threads, tensors)
        loops.backward(_ALONE, blocks, blocks, arguments, totals)  # no block is left, so this only adds them up
    return d_x, d_h0, d_c0, d_weight_ih, d_weight_hh, d_bias if needed[5] else None


def _team(useful_threads: int) -> loops.Team | None:
    """Return the threads to work on, or None if several are wanted and torch's cannot be borrowed."""
    if useful_threads < 2 or (threads := torch.get_num_threads()) < 2:
        return _ALONE
    # Ask for all of them, as OpenMP would end the rest and torch would start them again.
    return (entry, threads) if (entry := openmp.entry()) else None


def _share(loop: Callable[..., None], arguments: tuple[Any, ...], blocks: int, threads: int, tensors: object) -> None:
    # `work` holds the tensors, so their memory outlives a helper thread even if the caller is interrupted.
    def work(first: int, stop: int, held: object = tensors) -> None:
        loop(_ALONE, first, stop, *arguments)

    share(work, blocks, min(torch.get_num_threads(), threads))


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


swlstm = fuse(_forward, _backward)

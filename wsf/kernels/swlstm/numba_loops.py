"""The compiled loops of the SWLSTM's CPU kernel.

The batch is cut into blocks of `BLOCK` rows. A block runs through the whole sequence in scratch memory that stays in
the cache, with the hidden units padded to whole vectors. Padding has zero weights, and no real unit reads it.

A tensor arrives as `(address, *strides)`, with address 0 for one that is absent. For the backward pass the forward
pass keeps, per step and unit, the gate `s` and the slope `dc/dnet`.
"""

import numpy as np
from numpy.typing import NDArray

from wsf.kernels.jit import inline, jit, subroutine
from wsf.kernels.matrices import LANES, WIDE, copy, multiply_add, padded
from wsf.kernels.simd import Pointer, clip, expm1, flush, fma, load, pointer, store

BLOCK = 32
SATURATED = 40.0  # beyond this sigmoid and tanh no longer move in float32, and exp(2x) still fits
VANISHED = 1e-30  # smaller gradients become zero, as denormal numbers can be a hundred times slower

Strided = tuple[int, ...]
Sizes = tuple[int, int, int, int]  # time, batch, input, hidden


@jit
def forward(first: int, stop: int, sizes: Sizes, given: tuple[Strided, ...], results: tuple[int, ...]) -> None:
    """Run the blocks `first` to `stop`.

    `given` is `x, h, c, weight_ih, weight_hh, bias`. `results` holds the addresses of the contiguous `output`, final
    `h`, final `c` and `kept`, which is `(blocks, time, 2, rows of a block, padded hidden)` or absent.
    """
    _, _, inputs, hidden = sizes
    scratch = np.zeros((inputs + hidden + 1 + 3 * BLOCK) * padded(hidden) + WIDE, np.float32)
    _forward(first, stop, sizes, given, results, scratch)


@subroutine
def _forward(
    first: int,
    stop: int,
    sizes: Sizes,
    given: tuple[Strided, ...],
    results: tuple[int, ...],
    scratch: NDArray[np.float32],
) -> None:
    steps, batch, inputs, hidden = sizes
    x, h0, c0, weight_ih, weight_hh, bias = given
    output, final_h, final_c, kept = results
    width = padded(hidden)
    net = _aligned(scratch)
    h = net + BLOCK * width
    c = h + BLOCK * width
    w_x = c + BLOCK * width
    w_h = w_x + inputs * width
    b = w_h + hidden * width
    copy(w_x, width, pointer(weight_ih[0]), weight_ih[3], weight_ih[2], inputs, hidden)
    copy(w_h, width, pointer(weight_hh[0]), weight_hh[3], weight_hh[2], hidden, hidden)
    _read(b, width, bias, 0, 0, 1, hidden)
    area = kept_rows(batch) * width

    for block in range(first, stop):
        row = block * BLOCK
        rows = min(BLOCK, batch - row)
        _read(h, width, h0, 0, row, rows, hidden)
        _read(c, width, c0, 0, row, rows, hidden)
        for t in range(steps):
            multiply_add(net, b, 0, _at(x, t, row), x[2], x[3], w_x, rows, inputs, width)
            multiply_add(net, net, width, h, width, 1, w_h, rows, hidden, width)
            gates = pointer(kept) + (block * steps + t) * 2 * area
            _step(net, h, c, rows * width, kept != 0, gates, gates + area)
            copy(pointer(output) + (t * batch + row) * hidden, hidden, h, width, 1, rows, hidden)
        copy(pointer(final_h) + row * hidden, hidden, h, width, 1, rows, hidden)
        copy(pointer(final_c) + row * hidden, hidden, c, width, 1, rows, hidden)


@subroutine
def _step(net: Pointer, h: Pointer, c: Pointer, count: int, keep: bool, gates: Pointer, slopes: Pointer) -> None:
    """Advance `count` units. Two short loops overlap their iterations in the processor better than one long one."""
    for i in range(0, count, WIDE):
        # One exponential serves both functions, as expm1(-2x) = expm1(-x) (expm1(-x) + 2).
        single = expm1(0.0 - clip(load(net + i, WIDE), -SATURATED, SATURATED))
        double = single * (single + 2.0)
        gate = 1.0 / (single + 2.0)
        news = double / (-2.0 - double)
        gap = load(c + i, WIDE) - news
        cell = fma(gate, gap, news)
        store(c + i, cell)
        store(h + i, gate)
        if keep:
            store(gates + i, gate)
            store(slopes + i, (1.0 - gate) * fma(gate, gap, 1.0 - news * news))
    for i in range(0, count, WIDE):
        double = expm1(clip(load(c + i, WIDE) * -2.0, -SATURATED, SATURATED))
        store(h + i, load(h + i, WIDE) * double / (-2.0 - double))


@jit
def backward(first: int, stop: int, sizes: Sizes, given: tuple[Strided, ...], results: tuple[int, ...]) -> None:
    """Run the blocks `first` to `stop` back through time.

    `given` is `x, h, weight_ih, weight_hh, output, kept` and the gradients of `output`, final `h` and final `c`.
    `results` holds the addresses of the contiguous gradients of `x`, `h` and `c`, which may be absent, and of `sums`,
    `(blocks, input + hidden + 1, padded hidden)`: each block's part of the weights' and the bias's gradients.
    """
    _, _, inputs, hidden = sizes
    scratch = np.zeros((hidden + 1 + 5 * BLOCK) * (padded(hidden) + padded(inputs)) + WIDE, np.float32)
    _backward(first, stop, sizes, given, results, scratch)


@subroutine
def _backward(
    first: int,
    stop: int,
    sizes: Sizes,
    given: tuple[Strided, ...],
    results: tuple[int, ...],
    scratch: NDArray[np.float32],
) -> None:
    steps, batch, inputs, hidden = sizes
    x, h0, weight_ih, weight_hh, output, kept, d_output, d_final_h, d_final_c = given
    d_x, d_h0, d_c0, sums = results
    width, x_width = padded(hidden), padded(inputs)
    d_net = _aligned(scratch)
    d_h = d_net + BLOCK * width
    d_c = d_h + BLOCK * width
    d_out = d_c + BLOCK * width
    h = d_out + BLOCK * width
    d_input = h + BLOCK * width
    w_h = d_input + BLOCK * x_width
    w_x = w_h + hidden * width
    zeros = w_x + hidden * x_width
    _read(w_h, width, weight_hh, 0, 0, hidden, hidden)
    _read(w_x, x_width, weight_ih, 0, 0, hidden, inputs)
    area = kept_rows(batch) * width

    for block in range(first, stop):
        row = block * BLOCK
        rows = min(BLOCK, batch - row)
        d_w_x = pointer(sums) + block * (inputs + hidden + 1) * width
        d_w_h = d_w_x + inputs * width
        d_b = d_w_h + hidden * width
        copy(d_w_x, width, zeros, 0, 1, inputs + hidden + 1, width)
        _read(d_h, width, d_final_h, 0, row, rows, hidden)
        _read(d_c, width, d_final_c, 0, row, rows, hidden)
        _read(h, width, output, steps - 1, row, rows, hidden)
        for t in range(steps - 1, -1, -1):
            _read(d_out, width, d_output, t, row, rows, hidden)
            gates = pointer(kept[0]) + (block * steps + t) * 2 * area
            _step_back(d_net, d_h, d_c, d_b, d_out, h, gates, gates + area, rows, width)
            _read(h, width, output if t else h0, max(t - 1, 0), row, rows, hidden)
            multiply_add(d_h, zeros, 0, d_net, width, 1, w_h, rows, hidden, width)
            multiply_add(d_w_h, d_w_h, width, h, 1, width, d_net, hidden, rows, width)
            multiply_add(d_w_x, d_w_x, width, _at(x, t, row), x[3], x[2], d_net, inputs, rows, width)
            if d_x:
                multiply_add(d_input, zeros, 0, d_net, width, 1, w_x, rows, hidden, x_width)
                copy(pointer(d_x) + (t * batch + row) * inputs, inputs, d_input, x_width, 1, rows, inputs)
        if d_h0:
            copy(pointer(d_h0) + row * hidden, hidden, d_h, width, 1, rows, hidden)
        if d_c0:
            copy(pointer(d_c0) + row * hidden, hidden, d_c, width, 1, rows, hidden)


@subroutine
def _step_back(
    d_net: Pointer,
    d_h: Pointer,
    d_c: Pointer,
    d_b: Pointer,
    d_out: Pointer,
    h: Pointer,
    gates: Pointer,
    slopes: Pointer,
    rows: int,
    width: int,
) -> None:
    for row in range(rows):
        for j in range(0, width, LANES):
            i = row * width + j
            gate, out = load(gates + i, LANES), load(h + i, LANES)
            d_hidden = load(d_h + i, LANES) + load(d_out + i, LANES)
            # h = s tanh(c), so dh/dc = s - h^2 / s. Saturation keeps s above zero.
            d_cell = fma(d_hidden, gate - out * (out / gate), load(d_c + i, LANES))
            change = flush(fma(d_cell, load(slopes + i, LANES), d_hidden * out * (1.0 - gate)), VANISHED)
            store(d_net + i, change)
            store(d_c + i, flush(d_cell * gate, VANISHED))
            store(d_b + j, load(d_b + j, LANES) + change)


@jit
def add_blocks(blocks: int, sizes: Sizes, sums: int, d_weight_ih: int, d_weight_hh: int, d_bias: int) -> None:
    """Add up `sums`, always in the same order, into the gradients of `weight_ih`, `weight_hh` and `bias`."""
    _, _, inputs, hidden = sizes
    total, width = pointer(sums), padded(hidden)
    area = (inputs + hidden + 1) * width
    for block in range(1, blocks):
        for i in range(0, area, LANES):
            store(total + i, load(total + i, LANES) + load(total + (block * area + i), LANES))
    copy(pointer(d_weight_ih), inputs, total, 1, width, hidden, inputs)
    copy(pointer(d_weight_hh), hidden, total + inputs * width, 1, width, hidden, hidden)
    copy(pointer(d_bias), hidden, total + (inputs + hidden) * width, width, 1, 1, hidden)


@inline
def kept_rows(batch: int) -> int:
    """The rows that `kept` has per block: an even number, as `_step` writes two vectors at a time."""
    return min(BLOCK, batch + batch % 2)


@inline
def _aligned(scratch: NDArray[np.float32]) -> Pointer:
    return pointer((scratch.ctypes.data + 63) // 64 * 64)


@inline
def _at(tensor: Strided, t: int, row: int) -> Pointer:
    return pointer(tensor[0]) + (t * tensor[1] + row * tensor[2])


@subroutine
def _read(target: Pointer, width: int, tensor: Strided, t: int, row: int, rows: int, columns: int) -> None:
    """Copy some rows of step `t` of a tensor to padded scratch memory. An absent tensor reads as zeros."""
    if tensor[0]:
        copy(target, width, _at(tensor, t, row), tensor[2], tensor[3], rows, columns)
    else:
        for i in range(rows * width):
            target[i] = 0.0

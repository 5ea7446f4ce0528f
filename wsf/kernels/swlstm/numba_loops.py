"""The compiled loops of the SWLSTM's CPU kernel.

The batch is cut into blocks of rows. A block runs through the whole sequence in scratch memory that stays in the
cache, with the hidden units padded to whole vectors. Padding has zero weights, and no real unit reads it. Each row's
`x` and `h` lie side by side there, so that one matrix product serves both weights. The backward pass adds a 1, for the
bias.

A tensor arrives as its address and its strides, with address 0 for one that is absent. For the backward pass the
forward pass keeps, per step and unit, the gate `s` and the slope `dc/dnet`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsf.kernels.jit import inline, jit, subroutine
from wsf.kernels.matrices import LANES, PACKED, PANEL, copy, multiply_add, pack, padded, panels, pitch
from wsf.kernels.openmp import parallel, take
from wsf.kernels.simd import Pointer, clip, expm1, flush, fma, load, pointer, store

WIDE = 4 * LANES  # the activations wait on long chains of sums, so they take several registers at once
PENDING = 64  # rows that are gathered, over steps, for one product into the weights' gradients
SATURATED = 40.0  # beyond this sigmoid and tanh no longer move in float32, and exp(2x) still fits
VANISHED = 1e-30  # smaller gradients become zero, as denormal numbers can be a hundred times slower

Team = tuple[int, int]  # see `openmp.parallel`
Totals = tuple[int, int, int]  # the addresses of the gradients of `weight_ih`, `weight_hh` and `bias`
Strided = tuple[int, tuple[int, ...]]
# Time, batch, input, hidden, a block's rows, and its area: those rows of padded units, up to a multiple of `WIDE`.
Sizes = tuple[int, int, int, int, int, int]


@jit
def forward(team: Team, first: int, stop: int, arguments: tuple[Any, ...]) -> None:
    """Share the blocks `first` to `stop` among a team of threads. `arguments` are those of `_forward` from `sizes`."""
    if parallel(team, _forward, first, (stop, *arguments)) < stop:
        raise MemoryError("The SWLSTM kernel got no scratch memory")


@jit
def backward(team: Team, first: int, stop: int, arguments: tuple[Any, ...], totals: Totals) -> None:
    """Do the same with `_backward`. Then add the sums of all blocks before `stop` into `totals`, if they are given."""
    if parallel(team, _backward, first, (stop, *arguments)) < stop:
        raise MemoryError("The SWLSTM kernel got no scratch memory")
    if totals[0]:
        _add_blocks(stop, arguments[0], arguments[-1], totals)


@subroutine
def _forward(
    counter: Pointer,
    stop: int,
    sizes: Sizes,
    x: Strided,
    h0: Strided,
    c0: Strided,
    weight_ih: Strided,
    weight_hh: Strided,
    bias: Strided,
    output: int,
    final_h: int,
    final_c: int,
    kept: int,
) -> None:
    """Take blocks from the counter until `stop`, and run them.

    The results are contiguous. `kept` is `(blocks, time, 2, area)`, or absent.
    """
    if counter[0] >= stop:
        return
    steps, batch, inputs, hidden, block_rows, area = sizes
    width, depth = padded(hidden), hidden + inputs
    joined_row = pitch(depth)
    scratch = _scratch(3 * area + (depth + 1) * panels(hidden) + block_rows * joined_row)
    net = _aligned(scratch)
    h = net + area
    c = h + area
    w = c + area
    b = w + depth * panels(hidden)
    joined = b + panels(hidden)
    pack(w, depth, pointer(weight_ih[0]), weight_ih[1][1], weight_ih[1][0], inputs, hidden)
    pack(w + inputs * PANEL, depth, pointer(weight_hh[0]), weight_hh[1][1], weight_hh[1][0], hidden, hidden)
    if bias[0]:
        copy(b, 0, pointer(bias[0]), 0, bias[1][0], 1, hidden)

    while True:
        block = take(counter)
        if block >= stop:
            break
        row = block * block_rows
        rows = min(block_rows, batch - row)
        _clear(h, 2 * area)
        _read(h, width, h0, 0, row, rows, hidden)
        _read(c, width, c0, 0, row, rows, hidden)
        for t in range(steps):
            _read(joined, joined_row, x, t, row, rows, inputs)
            copy(joined + inputs, joined_row, h, width, 1, rows, hidden)
            multiply_add(net, width, b, 0, joined, joined_row, 1, w, PACKED, rows, depth, width)
            gates = pointer(kept) + (block * steps + t) * 2 * area
            _step(net, h, c, rows * width, kept != 0, gates, gates + area)
            copy(pointer(output) + (t * batch + row) * hidden, hidden, h, width, 1, rows, hidden)
        copy(pointer(final_h) + row * hidden, hidden, h, width, 1, rows, hidden)
        copy(pointer(final_c) + row * hidden, hidden, c, width, 1, rows, hidden)
    _hold(scratch)


@subroutine
def _step(net: Pointer, h: Pointer, c: Pointer, count: int, keep: bool, gates: Pointer, slopes: Pointer) -> None:
    """Advance `count` units. Short loops overlap their iterations in the processor better than one long one."""
    for i in range(0, count, WIDE):
        store(net + i, expm1(0.0 - clip(load(net + i, WIDE), -SATURATED, SATURATED)))
    for i in range(0, count, 16):
        # One exponential serves both functions, as expm1(-2x) = expm1(-x) (expm1(-x) + 2).
        single = load(net + i, 16)
        double = single * (single + 2.0)
        gate = 1.0 / (single + 2.0)
        news = double / (-2.0 - double)
        gap = load(c + i, 16) - news
        cell = fma(gate, gap, news)
        store(c + i, cell)
        store(h + i, gate)
        if keep:
            store(gates + i, gate)
            store(slopes + i, (1.0 - gate) * fma(gate, gap, 1.0 - news * news))
    for i in range(0, count, WIDE):
        double = expm1(clip(load(c + i, WIDE) * -2.0, -SATURATED, SATURATED))
        store(h + i, load(h + i, WIDE) * double / (-2.0 - double))


@subroutine
def _backward(
    counter: Pointer,
    stop: int,
    sizes: Sizes,
    x: Strided,
    h0: Strided,
    weight_ih: Strided,
    weight_hh: Strided,
    output: Strided,
    d_output: Strided,
    d_final_h: Strided,
    d_final_c: Strided,
    kept: int,
    d_x: int,
    d_h0: int,
    d_c0: int,
    sums: int,
) -> None:
    """Take blocks from the counter until `stop`, and run them back through time.

    The gradients of `x`, `h0` and `c0` are contiguous or absent. `sums` takes each block's part of the gradients of
    `weight_hh`, `weight_ih` and `bias`, side by side: `(blocks, hidden, padded (hidden + input + 1))`.
    """
    if counter[0] >= stop:
        return
    steps, batch, inputs, hidden, block_rows, area = sizes
    width, x_width, span = padded(hidden), padded(inputs), padded(hidden + inputs + 1)
    w_row, joined_row = pitch(hidden), pitch(span)
    x_row = pitch(inputs) if d_x else 0
    room = min(PENDING, steps * batch) + block_rows
    packed = hidden * panels(hidden)
    scratch = _scratch(3 * area + room * w_row + packed + (room + 1) * joined_row + (block_rows + hidden) * x_row)
    d_h = _aligned(scratch)
    d_c = d_h + area
    d_out = d_c + area
    d_nets = d_out + area
    w_h = d_nets + room * w_row
    joined = w_h + packed
    zeros = joined + room * joined_row
    d_input = zeros + joined_row
    w_x = d_input + block_rows * x_row
    pack(w_h, hidden, pointer(weight_hh[0]), weight_hh[1][0], weight_hh[1][1], hidden, hidden)
    if d_x:
        copy(w_x, x_row, pointer(weight_ih[0]), weight_ih[1][0], weight_ih[1][1], hidden, inputs)
    for i in range(room):
        joined[i * joined_row + hidden + inputs] = 1.0

    while True:
        block = take(counter)
        if block >= stop:
            break
        row = block * block_rows
        rows = min(block_rows, batch - row)
        d_w = pointer(sums) + block * hidden * span
        start, start_row = zeros, 0
        _clear(d_h, 2 * area)
        _read(d_h, width, d_final_h, 0, row, rows, hidden)
        _read(d_c, width, d_final_c, 0, row, rows, hidden)
        h, pending = joined, 0
        _read(h, joined_row, output, steps - 1, row, rows, hidden)
        for t in range(steps - 1, -1, -1):
            d_net = d_nets + pending * w_row
            gates = pointer(kept) + (block * steps + t) * 2 * area
            _read(d_out, width, d_output, t, row, rows, hidden)
            _step_back(d_net, w_row, h, joined_row, d_h, d_c, d_out, gates, gates + area, rows, width)
            multiply_add(d_h, width, zeros, 0, d_net, w_row, 1, w_h, PACKED, rows, hidden, width)
            if d_x:
                multiply_add(d_input, x_row, zeros, 0, d_net, w_row, 1, w_x, x_row, rows, hidden, x_width)
                copy(pointer(d_x) + (t * batch + row) * inputs, inputs, d_input, x_row, 1, rows, inputs)
            h = joined + pending * joined_row  # the state that step `t` read is the output of the step before
            if t or h0[0]:
                _read(h, joined_row, output if t else h0, max(t - 1, 0), row, rows, hidden)
            else:
                copy(h, joined_row, zeros, 0, 1, rows, hidden)
            _read(h + hidden, joined_row, x, t, row, rows, inputs)
            pending += rows
            if pending >= PENDING or not t:
                multiply_add(d_w, span, start, start_row, d_nets, 1, w_row, joined, joined_row, hidden, pending, span)
                pending, start, start_row = 0, d_w, span
        if d_h0:
            copy(pointer(d_h0) + row * hidden, hidden, d_h, width, 1, rows, hidden)
        if d_c0:
            copy(pointer(d_c0) + row * hidden, hidden, d_c, width, 1, rows, hidden)
    _hold(scratch)


@subroutine
def _step_back(
    d_net: Pointer,
    d_net_row: int,
    h: Pointer,
    h_row: int,
    d_h: Pointer,
    d_c: Pointer,
    d_out: Pointer,
    gates: Pointer,
    slopes: Pointer,
    rows: int,
    width: int,
) -> None:
    for row in range(rows):
        for j in range(0, width, LANES):
            i = row * width + j
            gate, out = load(gates + i, LANES), load(h + (row * h_row + j), LANES)
            d_hidden = load(d_h + i, LANES) + load(d_out + i, LANES)
            # h = s tanh(c), so dh/dc = s - h^2 / s. Saturation keeps s above zero.
            d_cell = fma(d_hidden, gate - out * (out / gate), load(d_c + i, LANES))
            change = flush(fma(d_cell, load(slopes + i, LANES), d_hidden * out * (1.0 - gate)), VANISHED)
            store(d_net + (row * d_net_row + j), change)
            store(d_c + i, flush(d_cell * gate, VANISHED))


@subroutine
def _add_blocks(blocks: int, sizes: Sizes, sums: int, totals: Totals) -> None:
    """Add up the blocks' sums, always in the same order."""
    _, _, inputs, hidden, _, _ = sizes
    d_weight_ih, d_weight_hh, d_bias = totals
    total, span = pointer(sums), padded(hidden + inputs + 1)
    area = hidden * span
    for block in range(1, blocks):
        for i in range(0, area, LANES):
            store(total + i, load(total + i, LANES) + load(total + (block * area + i), LANES))
    copy(pointer(d_weight_hh), hidden, total, span, 1, hidden, hidden)
    copy(pointer(d_weight_ih), inputs, total + hidden, span, 1, hidden, inputs)
    copy(pointer(d_bias), 1, total + (hidden + inputs), span, 1, hidden, 1)


@subroutine
def _scratch(count: int) -> NDArray[np.float32]:
    return np.zeros(count + 16, np.float32)  # with room to start on a cache line


@inline
def _aligned(scratch: NDArray[np.float32]) -> Pointer:
    return pointer((scratch.ctypes.data + 63) // 64 * 64)


@subroutine
def _hold(scratch: NDArray[np.float32]) -> None:
    """Numba frees an array after its last mention, whatever pointers lead into it."""


@subroutine
def _clear(target: Pointer, count: int) -> None:
    for i in range(count):
        target[i] = 0.0


@subroutine
def _read(target: Pointer, target_row: int, tensor: Strided, t: int, row: int, rows: int, columns: int) -> None:
    """Copy some rows of step `t` of a tensor to scratch memory, unless it is absent."""
    address, strides = tensor
    if address:
        source = pointer(address) + (t * strides[0] + row * strides[1])
        copy(target, target_row, source, strides[1], strides[2], rows, columns)

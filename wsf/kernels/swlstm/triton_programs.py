"""The Triton programs of the SWLSTM's GPU kernel. Every tensor is contiguous float32.

The sequence programs multiply and sum instead of calling `tl.dot`, which needs 16 rows at once and, in full float32,
spills registers from 64 units. For the backward pass the forward pass keeps, per step and unit, the gate `s` and the
slope `dc/dnet`.
"""

from collections.abc import Callable
from inspect import signature
from typing import Any

import triton
import triton.language as tl

_device_function: Callable[[Callable[..., Any]], Any] = triton.jit


def _kernel(function: Callable[..., None]) -> Any:
    """Compile one binary whatever the sizes and alignments, so that the one checked at first use is the one run."""
    variables = [name for name in signature(function).parameters if not name.isupper()]
    return triton.jit(function, do_not_specialize=variables)


@_device_function
def _tanh(x: tl.tensor) -> tl.tensor:
    # Near zero the quotient cancels, and the series takes over.
    square = x * x
    series = x + x * square * (-1 / 3 + square * (2 / 15 - square * (17 / 315)))
    decay = tl.exp(-2 * tl.abs(x))
    return tl.where(square < 0.04, series, tl.where(x < 0, decay - 1, 1 - decay) / (1 + decay))


@_device_function
def _cell(net: tl.tensor, c: tl.tensor) -> Any:
    """Return the new `h` and `c`, the gate and the slope."""
    gate = 1 / (1 + tl.exp(tl.where(net < -40, 40, -net)))  # never zero, as the backward pass divides by it
    news = _tanh(net)
    held = gate * (c - news)
    return gate * _tanh(news + held), news + held, gate, (1 - gate) * (held + 1 - news * news)


@_device_function
def _cell_back(d_h: tl.tensor, d_c: tl.tensor, h: tl.tensor, gate: tl.tensor, slope: tl.tensor) -> Any:
    """Return the gradients of `net` and of the previous `c`. As h = s tanh(c), dh/dc = s - h^2 / s."""
    d_c += d_h * (gate - h * (h / gate))
    return d_c * slope + d_h * h * (1 - gate), d_c * gate


@_device_function
def _load_transposed(matrix: tl.tensor, HIDDEN: tl.constexpr, UNITS: tl.constexpr) -> tl.tensor:
    """Triton spreads the axis that is contiguous in memory over the threads, so this gives each thread its own unit.

    With the summed axis spread instead, every thread works out many units' activations, and the registers run out.
    """
    unit = tl.arange(0, UNITS)
    real = unit < HIDDEN
    return tl.load(matrix + unit[:, None] + unit[None, :] * HIDDEN, real[:, None] & real[None, :], 0.0)


@_kernel
def sequence_forward(
    drives: tl.tensor,
    transposed_weight: tl.tensor,
    first_h: tl.tensor,
    first_c: tl.tensor,
    output: tl.tensor,
    final_h: tl.tensor,
    final_c: tl.tensor,
    gates: tl.tensor,
    slopes: tl.tensor,
    steps: tl.tensor,
    keep: tl.tensor,
    HIDDEN: tl.constexpr,
    UNITS: tl.constexpr,
) -> None:
    """Run one row through time. `drives` is the share of `net` that comes from the inputs and the bias."""
    unit = tl.arange(0, UNITS)
    real = unit < HIDDEN
    weight = _load_transposed(transposed_weight, HIDDEN, UNITS)
    row = tl.program_id(0).to(tl.int64) * HIDDEN + unit
    h = tl.load(first_h + row, real, 0.0)
    c = tl.load(first_c + row, real, 0.0)
    at = row
    for _ in range(steps):
        net = tl.load(drives + at, real, 0.0) + tl.sum(weight * h[None, :], 1)
        h, c, gate, slope = _cell(net, c)
        tl.store(output + at, h, real)
        if keep:
            tl.store(gates + at, gate, real)
            tl.store(slopes + at, slope, real)
        at += tl.num_programs(0).to(tl.int64) * HIDDEN
    tl.store(final_h + row, h, real)
    tl.store(final_c + row, c, real)


@_kernel
def sequence_backward(
    d_output: tl.tensor,
    weight: tl.tensor,
    d_final_h: tl.tensor,
    d_final_c: tl.tensor,
    output: tl.tensor,
    gates: tl.tensor,
    slopes: tl.tensor,
    d_nets: tl.tensor,
    d_first_h: tl.tensor,
    d_first_c: tl.tensor,
    steps: tl.tensor,
    HIDDEN: tl.constexpr,
    UNITS: tl.constexpr,
) -> None:
    """Run one row back through time."""
    unit = tl.arange(0, UNITS)
    real = unit < HIDDEN
    transposed = _load_transposed(weight, HIDDEN, UNITS)
    row = tl.program_id(0).to(tl.int64) * HIDDEN + unit
    d_h = tl.load(d_final_h + row, real, 0.0)
    d_c = tl.load(d_final_c + row, real, 0.0)
    stride = tl.num_programs(0).to(tl.int64) * HIDDEN
    at = row + steps * stride
    for _ in range(steps):
        at -= stride
        d_h += tl.load(d_output + at, real, 0.0)
        h, gate, slope = (
            tl.load(output + at, real, 0.0),
            tl.load(gates + at, real, 1.0),
            tl.load(slopes + at, real, 0.0),
        )
        d_net, d_c = _cell_back(d_h, d_c, h, gate, slope)
        tl.store(d_nets + at, d_net, real)
        d_h = tl.sum(transposed * d_net[None, :], 1)
    tl.store(d_first_h + row, d_h, real)
    tl.store(d_first_c + row, d_c, real)


@_kernel
def step_forward(
    net: tl.tensor,
    previous_c: tl.tensor,
    new_c: tl.tensor,
    output: tl.tensor,
    gates: tl.tensor,
    slopes: tl.tensor,
    count: tl.tensor,
    keep: tl.tensor,
    BLOCK: tl.constexpr,
) -> None:
    """Advance a block of units by one step."""
    at = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    real = at < count
    h, c, gate, slope = _cell(tl.load(net + at, real, 0.0), tl.load(previous_c + at, real, 0.0))
    tl.store(output + at, h, real)
    tl.store(new_c + at, c, real)
    if keep:
        tl.store(gates + at, gate, real)
        tl.store(slopes + at, slope, real)


@_kernel
def step_backward(
    d_h: tl.tensor,
    d_c: tl.tensor,
    output: tl.tensor,
    gates: tl.tensor,
    slopes: tl.tensor,
    d_nets: tl.tensor,
    d_previous_c: tl.tensor,
    count: tl.tensor,
    BLOCK: tl.constexpr,
) -> None:
    """Take a block of units back by one step."""
    at = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    real = at < count
    h, gate, slope = tl.load(output + at, real, 0.0), tl.load(gates + at, real, 1.0), tl.load(slopes + at, real, 0.0)
    d_net, d_previous = _cell_back(tl.load(d_h + at, real, 0.0), tl.load(d_c + at, real, 0.0), h, gate, slope)
    tl.store(d_nets + at, d_net, real)
    tl.store(d_previous_c + at, d_previous, real)

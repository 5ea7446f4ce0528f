"""Ensemble empirical mode decomposition, compiled: `reference` to within rounding, vectorised across trials.

Trials lie side by side as the lanes of a vector, and one sift takes them all through the same steps:

1. Mark where each lane turns, in one bit per value.
2. List those extrema, and their mirror images past the ends, as the knots of two envelopes per lane.
3. Solve for all the envelopes' cubic splines together, knot by knot.
4. Subtract the envelopes' mean. Lanes have their knots at different times, so looking up each value's piece of
   spline would not vectorise. But the mean is one cubic whose third derivative jumps at the knots: with the jumps
   written where they happen, every lane steps through time by the same few additions.

The workspaces are arrays of records because a field's offset is then a constant, from which the compiler can tell
that two fields never overlap. Hot indices are cast to unsigned to spare Numba's check for negative ones.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe import numbers
from numpy.typing import NDArray

from wsf.kernels.jit import jit

Floats = NDArray[np.float64]
Records = NDArray[Any]
Integers = NDArray[np.int64]

trailing_zeros: Any = numbers.trailing_zeros

LANES = 16
# The bits of a word. Stepping restarts from the exact spline this often, as its rounding grows with the cube of time.
BLOCK = 64
# Steps taken while a lane's state stays in registers. The last stride may run past the series, into spare rows.
STRIDE = 4
CACHE_LINE = 64


def _record(width: int, floats: str, words: str = "") -> np.dtype[Any]:
    fields: list[tuple[str, type, int]] = [(name, np.float64, width) for name in floats.split()]
    fields += [(name, np.uint64, width) for name in words.split()]
    # An odd count of cache lines, or one lane's values would all compete for the same few places in the cache.
    return np.dtype([*fields, ("padding", np.uint8, CACHE_LINE)])


_SAMPLE = _record(LANES, "signal jump")
# The envelopes' mean near a time is c0 + c1 t + c2 t^2 + c3 t^3.
_BLOCK = _record(LANES, "c0 c1 c2 c3", words="rises")
# Lane i has envelopes 2i and 2i + 1. `inverse` (of the width) and `slope` are of the piece that the knot starts,
# the next three are its row of the spline's tridiagonal system, and `curve` is a sixth of the second derivative.
_KNOT = _record(2 * LANES, "time value inverse slope lower diagonal upper curve")


def _workspace(rows: int, record: np.dtype[Any]) -> Records:
    """Return zeroed records that start on a cache line, so that no vector straddles two."""
    raw = np.zeros(rows * record.itemsize + CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % CACHE_LINE :][: rows * record.itemsize].view(record)


def mean_imfs(windows: Floats, noise: Floats, imfs: int, sifts: int) -> Floats:
    """Return `(windows, imfs, time)`, fastest first: see `reference.mean_imfs`. Runs without the GIL."""
    length = windows.shape[1]
    total = np.zeros((len(windows), imfs, length))
    samples = _workspace(length + STRIDE, _SAMPLE)
    blocks = _workspace(-(-length // BLOCK), _BLOCK)
    knots = _workspace(length // 2 + 5, _KNOT)
    for first in range(0, len(noise), LANES):
        by_time = noise[first : first + LANES].T.copy()
        _add_imfs(windows.copy(), by_time, sifts, total, samples, blocks, knots)
    return total / len(noise)


@jit
def _add_imfs(
    windows: Floats, noise: Floats, sifts: int, total: Floats, samples: Records, blocks: Records, knots: Records
) -> None:
    """Add to `total` the IMFs of each window under each lane of `noise`, which is `(time, lanes)`."""
    length, lanes = noise.shape
    rest = np.empty((length, lanes))
    extrema = np.empty(len(samples), np.int64)
    pieces = np.empty(len(blocks) + 1, np.int64)
    counts = np.empty(2 * lanes, np.int64)
    for window in range(len(windows)):
        for t in range(length):
            for lane in range(lanes):
                rest[t, lane] = windows[window, t] + noise[t, lane]
        counts[:] = 1  # a lane's counts of knots fall to zero for good once it is a trend
        for imf in range(total.shape[1]):
            for t in range(length):
                for lane in range(lanes):
                    samples[t].signal[lane] = rest[t, lane]
            for _ in range(sifts):
                _mark_rises(samples, blocks, length, lanes)
                _place_knots(samples, blocks, knots, counts, extrema)
                _solve_splines(knots, counts)
                _spread_splines(samples, blocks, knots, counts, pieces)
                _subtract_mean(samples, blocks, length, lanes)
            for t in range(length):
                added = 0.0
                for lane in range(lanes):
                    value = samples[t].signal[lane] if counts[2 * lane] else 0.0
                    rest[t, lane] -= value
                    added += value
                total[window, imf, t] += added


@jit
def _mark_rises(samples: Records, blocks: Records, length: int, lanes: int) -> None:
    for index in range(len(blocks)):
        block, start = blocks[index], index * BLOCK
        for lane in range(lanes):
            block.rises[lane] = 0
        for t in range(start, min(start + BLOCK, length), STRIDE):
            for lane in range(lanes):
                bits = 0
                for step in range(STRIDE):
                    now, after = samples[np.uint64(t + step)], samples[np.uint64(t + step + 1)]
                    bits |= (after.signal[lane] > now.signal[lane]) << step
                block.rises[lane] |= np.uint64(bits << (t - start))


@jit
def _place_knots(samples: Records, blocks: Records, knots: Records, counts: Integers, extrema: Integers) -> None:
    end, one = len(samples) - STRIDE - 1, np.uint64(1)
    for lane in range(len(counts) // 2):
        if not counts[2 * lane]:
            continue
        found, rose = 0, blocks[0].rises[lane] & one
        for index in range(len(blocks)):
            rises = blocks[index].rises[lane]
            turns = rises ^ (rises << one | rose)
            rose = rises >> np.uint64(BLOCK - 1)
            while turns:
                extrema[np.uint64(found)] = index * BLOCK + np.int64(trailing_zeros(turns))
                found += 1
                turns &= turns - one
        while found and extrema[found - 1] >= end:  # turns into and within the spare rows
            found -= 1
        if found < 3:
            counts[2 * lane] = counts[2 * lane + 1] = 0
            continue
        left_axis, left_first = _mirror(samples, lane, extrema, found, 0)
        right_axis, right_first = _mirror(samples, lane, extrema, found, end)
        # Maxima and minima alternate, and their mean does not care which envelope is which.
        for parity in range(2):
            column, count = 2 * lane + parity, 0
            nearest = left_first + ((left_first + parity) & 1)
            for rank in (nearest + 2, nearest):
                if rank < found:
                    t = extrema[rank] if rank >= 0 else 0
                    knots[count].time[column], knots[count].value[column] = 2 * left_axis - t, samples[t].signal[lane]
                    count += 1
            for rank in range(parity, found, 2):
                t, knot = extrema[np.uint64(rank)], knots[np.uint64(count)]
                knot.time[column], knot.value[column] = t, samples[np.uint64(t)].signal[lane]
                count += 1
            nearest = right_first + ((right_first + found - 1 - parity) & 1)
            for rank in (nearest, nearest + 2):
                if rank < found:
                    t = extrema[found - 1 - rank] if rank >= 0 else end
                    knots[count].time[column], knots[count].value[column] = 2 * right_axis - t, samples[t].signal[lane]
                    count += 1
            counts[column] = count


@jit(inline="always")
def _mirror(samples: Records, lane: int, extrema: Integers, found: int, end: int) -> tuple[int, int]:
    """Choose how to continue the envelopes past one end, by the rule that PyEMD follows.

    Returns the time to mirror about, and the first of the four extrema to mirror, ranked from that end: 0 is the
    outermost, and -1 the end itself.
    """
    start, step = (found - 1, -1) if end else (0, 1)
    outermost = extrema[start]
    outer, inner = samples[outermost].signal[lane], samples[extrema[start + step]].signal[lane]
    if (samples[end].signal[lane] - inner) * (
        outer - inner
    ) <= 0:  # the end overshoots the last swing, so it is an extremum itself
        return end, -1
    shorter = extrema[start + step * (min(4, found - 1) - 1)]
    if abs(shorter - outermost) < abs(end - outermost):  # mirrored about the outermost, an envelope would fall short
        return end, 0
    return outermost, 1


@jit
def _solve_splines(knots: Records, counts: Integers) -> None:
    """Fill in each envelope's `curve`: not-a-knot, or natural through three knots, as in PyEMD.

    This is Thomas's algorithm. Rows past a column's count are worked on with the rest, but never read back.
    """
    columns, rows = len(counts), counts.max()
    first, second = knots[0], knots[1]
    for column in range(columns):
        first.inverse[column] = 1 / (second.time[column] - first.time[column])
        first.slope[column] = (second.value[column] - first.value[column]) * first.inverse[column]
        first.upper[column] = first.curve[column] = 0.0
    for row in range(1, rows - 1):
        before, knot, after = knots[np.uint64(row - 1)], knots[np.uint64(row)], knots[np.uint64(row + 1)]
        for column in range(columns):
            left, right = knot.time[column] - before.time[column], after.time[column] - knot.time[column]
            inverse = 1 / right
            knot.inverse[column], knot.slope[column] = inverse, (after.value[column] - knot.value[column]) * inverse
            knot.lower[column], knot.diagonal[column], knot.upper[column] = left, 2 * (left + right), right
    for column in range(columns):
        if counts[column] > 3:  # an end's curve is extrapolated from its neighbours', which folds it into their row
            outer, inner = second.lower[column], second.upper[column]
            second.diagonal[column] += outer + outer * outer / inner
            second.upper[column] -= outer * outer / inner
            knot = knots[counts[column] - 2]
            outer, inner = knot.upper[column], knot.lower[column]
            knot.diagonal[column] += outer + outer * outer / inner
            knot.lower[column] -= outer * outer / inner
    for row in range(1, rows - 1):
        before, knot = knots[np.uint64(row - 1)], knots[np.uint64(row)]
        for column in range(columns):
            lower = knot.lower[column]
            pivot = 1 / (knot.diagonal[column] - lower * before.upper[column])
            knot.upper[column] *= pivot
            knot.curve[column] = (knot.slope[column] - before.slope[column] - lower * before.curve[column]) * pivot
    for row in range(rows - 3, 0, -1):
        knot, after = knots[np.uint64(row)], knots[np.uint64(row + 1)]
        for column in range(columns):
            knot.curve[column] -= knot.upper[column] * after.curve[column] if row < counts[column] - 2 else 0.0
    for column in range(columns):
        last = counts[column] - 1
        if last > 2:
            first.curve[column] = _extrapolated(first, second, knots[2], column)
            knots[last].curve[column] = _extrapolated(knots[last], knots[last - 1], knots[last - 2], column)
        elif last == 2:
            knots[last].curve[column] = 0.0


@jit(inline="always")
def _extrapolated(end: Any, near: Any, far: Any, column: int) -> Any:
    ratio = (end.time[column] - near.time[column]) / (near.time[column] - far.time[column])
    return near.curve[column] + ratio * (near.curve[column] - far.curve[column])


@jit
def _spread_splines(samples: Records, blocks: Records, knots: Records, counts: Integers, pieces: Integers) -> None:
    """Write the envelopes' mean as its cubic at the start of each block, and the jumps of its c3 in between."""
    length = len(samples) - STRIDE
    for index in range(len(blocks)):
        block = blocks[index]
        for lane in range(len(counts) // 2):
            block.c0[lane] = block.c1[lane] = block.c2[lane] = block.c3[lane] = 0.0
    for column in range(len(counts)):
        if not counts[column]:
            continue
        lane = column // 2
        for index in range(len(blocks)):
            pieces[index] = 0
        cubic = (knots[1].curve[column] - knots[0].curve[column]) * knots[0].inverse[column]
        for row in range(1, counts[column] - 1):
            knot, previous = knots[np.uint64(row)], cubic
            cubic = (knots[np.uint64(row + 1)].curve[column] - knot.curve[column]) * knot.inverse[column]
            t = min(max(int(knot.time[column]), 0), length)  # knots outside the series go to unread rows
            samples[np.uint64(t)].jump[lane] += (cubic - previous) / 2
            pieces[np.uint64(t + BLOCK - 1) // np.uint64(BLOCK)] = row
        row = 0
        for index in range(len(blocks)):
            row = max(row, pieces[index])
            block, knot, after = blocks[index], knots[row], knots[row + 1]
            width, t = after.time[column] - knot.time[column], index * BLOCK - knot.time[column]
            c3 = (after.curve[column] - knot.curve[column]) * knot.inverse[column]
            c2 = 3 * knot.curve[column]
            c1 = knot.slope[column] - width * (2 * knot.curve[column] + after.curve[column])
            block.c0[lane] += (knot.value[column] + t * (c1 + t * (c2 + t * c3))) / 2
            block.c1[lane] += (c1 + t * (2 * c2 + 3 * t * c3)) / 2
            block.c2[lane] += (c2 + 3 * t * c3) / 2
            block.c3[lane] += c3 / 2


@jit
def _subtract_mean(samples: Records, blocks: Records, length: int, lanes: int) -> None:
    for index in range(len(blocks)):
        block, start = blocks[index], index * BLOCK
        for t in range(start, min(start + BLOCK, length), STRIDE):
            for lane in range(lanes):
                c0, c1, c2, c3 = block.c0[lane], block.c1[lane], block.c2[lane], block.c3[lane]
                for step in range(STRIDE):
                    now, after = samples[np.uint64(t + step)], samples[np.uint64(t + step + 1)]
                    now.signal[lane] -= c0
                    c2_after = c2 + 3 * c3
                    c0, c1, c2, c3 = c0 + (c1 + (c2 + c3)), c1 + (c2 + c2_after), c2_after, c3 + after.jump[lane]
                    after.jump[lane] = 0.0
                block.c0[lane], block.c1[lane], block.c2[lane], block.c3[lane] = c0, c1, c2, c3

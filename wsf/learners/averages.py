"""One-sided averages over whatever was measured, for NumPy arrays and for tensors alike.

Forecasts run on NumPy, whose small operations cost a fraction of torch's. An export traces the same code on tensors.
"""

import math
from typing import Any, TypeAlias

import numpy as np
import torch

Array: TypeAlias = Any
"""A NumPy array or a tensor. Use only operations that the two spell alike."""

SPARSE = 8


def library(values: Array) -> Any:
    """Return the module that works on `values`."""
    return torch if isinstance(values, torch.Tensor) else np


def latest_rows(count: int, origins: Array, *columns: Array) -> tuple[Array, ...]:
    """Cut off the rows more than `count` before the rising `origins`. Return those renumbered, then the columns.

    Tensors stay whole, as a traced graph cannot branch on its values.
    """
    if isinstance(origins, torch.Tensor):
        return origins, *columns
    first = max(int(origins[0]) - count, 0)
    return origins - first, *(column[..., first:] for column in columns)


def averages(values: Array, origins: Array, widths: list[int]) -> Array:
    """Return `(origin, width, channel)`: the means of `(channel, row)` or `(row,)` over the rows up to each origin.

    Gaps are left out, so a mean is NaN only if all its rows are.
    """
    origins, values = latest_rows(max(widths), origins, values)
    values = values if values.ndim == 2 else values[None]
    if library(origins) is np and not np.isnan(values).any():
        return totals(values, origins, widths) / np.minimum(origins[:, None] + 1, widths)[..., None]
    sums, counts = (totals(term, origins, widths) for term in _measured(values))
    return sums / library(origins).where(counts > 0, counts, math.nan)


def totals(values: Array, origins: Array, widths: list[int]) -> Array:
    """Return `(origin, width, channel)`: the sums of `(channel, row)`, which has no gaps, up to each origin."""
    xp = library(origins)
    if xp is np and len(origins) == 1:
        return _totals_at(values, int(origins[0]) + 1, widths)
    origins, values = latest_rows(max(widths), origins, values)
    stops = origins[:, None] + 1
    starts = stops - xp.minimum(stops, xp.asarray(widths))
    if xp is np and SPARSE * (starts.size + stops.size) < values.shape[1]:
        # With few origins it is quicker to sum between their windows' ends first.
        edges = np.unique(np.concatenate([starts, stops], axis=1))
        values = np.add.reduceat(values[:, : edges[-1]], edges[:-1], axis=1)
        starts, stops = np.searchsorted(edges, starts), np.searchsorted(edges, stops)
    running = _running_total(values, 1).T
    return running[stops] - running[starts]


def cross_totals(first: Array, second: Array, origins: Array, width: int) -> Array:
    """Return `(origin, first's channel, second's channel)`: the `totals` of each product of two channels."""
    if library(origins) is np and len(origins) == 1:
        rows = slice(max(origins[0] + 1 - width, 0), origins[0] + 1)
        return (first[:, rows] @ second[:, rows].T)[None]
    return library(origins).concat([totals(own * second, origins, [width]) for own in first], axis=1)


def moving_average(values: Array, width: int) -> Array:
    """Return `(row,)`: what `averages` gives with every row as an origin, but faster."""
    running = (_running_total(term, width)[0] for term in _measured(values[None]))
    sums, counts = (total[width:] - total[:-width] for total in running)
    return sums / library(values).where(counts > 0, counts, math.nan)


def details(means: Array) -> Array:
    """Return each average less the next wider one, and then the widest: the details of a one-sided Haar transform."""
    return flat(library(means).concat([means[:, :-1] - means[:, 1:], means[:, -1:]], axis=1))


def change(values: Array) -> Array:
    """Return each row less the one before."""
    return library(values).concat([values[:1] * math.nan, values[1:] - values[:-1]])


def delayed(values: Array, rows: int) -> Array:
    """Return `(..., row)`: the values that many rows earlier."""
    xp = library(values)
    blank = xp.full((*values.shape[:-1], rows), math.nan, dtype=values.dtype)
    return xp.concat([blank, values], axis=-1)[..., :-rows] if rows else values


def flat(values: Array) -> Array:
    """Return `(origin, everything else)`."""
    return values.reshape(-1, math.prod(values.shape[1:]))


def _totals_at(values: Array, stop: int, widths: list[int]) -> Array:
    """Return `totals` at the one origin of a live forecast, in a fraction of the calls."""
    starts = [max(stop - width, 0) for width in widths]
    edges = sorted(set(starts))
    backwards = np.add.reduceat(values[:, :stop], edges, axis=1).T[::-1].cumsum(0)
    return backwards[None, [-1 - edges.index(start) for start in starts]]


def _measured(values: Array) -> tuple[Array, Array]:
    """Return the values with 0 in gaps, and 1 wherever there is a value."""
    xp = library(values)
    known = ~xp.isnan(values)
    return xp.where(known, values, 0.0), xp.asarray(known, dtype=values.dtype)


def _running_total(values: Array, zeros: int) -> Array:
    """Return the running sum of `(channel, row)`, after that many zeros."""
    xp = library(values)
    return xp.concat([xp.zeros((values.shape[0], zeros), dtype=values.dtype), values], axis=1).cumsum(1)

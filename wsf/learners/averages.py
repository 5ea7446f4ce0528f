"""One-sided averages over whatever was measured, for NumPy arrays and for tensors alike.

Forecasts run on NumPy, whose small operations cost a fraction of torch's. An export traces the same code on tensors.
"""

import math
from typing import Any, TypeAlias

import numpy as np
import torch

Array: TypeAlias = Any
"""A NumPy array or a tensor. Use only operations that the two spell alike."""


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

    Gaps are left out, so a mean is NaN only if all its rows are. One cumulative sum serves all origins and widths.
    """
    xp = library(origins)
    origins, values = latest_rows(max(widths), origins, values)
    values = values if values.ndim == 2 else values[None]
    stops = origins[:, None] + 1
    starts = stops - xp.minimum(stops, xp.asarray(widths))
    sums, counts = (totals.T[stops] - totals.T[starts] for totals in _running_totals(values, 1))
    return sums / xp.where(counts > 0, counts, math.nan)


def totals(values: Array, origins: Array, widths: list[int]) -> Array:
    """Return `(origin, width, channel)`: the sums of `(channel, row)`, which has no gaps, up to each origin."""
    xp = library(origins)
    origins, values = latest_rows(max(widths), origins, values)
    running = xp.concat([xp.zeros((values.shape[0], 1), dtype=values.dtype), values], axis=1).cumsum(1).T
    stops = origins[:, None] + 1
    return running[stops] - running[stops - xp.minimum(stops, xp.asarray(widths))]


def moving_average(values: Array, width: int) -> Array:
    """Return `(row,)`: what `averages` gives with every row as an origin, but faster."""
    sums, counts = (totals[0, width:] - totals[0, :-width] for totals in _running_totals(values[None], width))
    return sums / library(values).where(counts > 0, counts, math.nan)


def details(means: Array) -> Array:
    """Return each average less the next wider one, and then the widest: the details of a one-sided Haar transform."""
    return flat(library(means).concat([means[:, :-1] - means[:, 1:], means[:, -1:]], axis=1))


def change(values: Array) -> Array:
    """Return each row less the one before."""
    return library(values).concat([values[:1] * math.nan, values[1:] - values[:-1]])


def delayed(values: Array, rows: int) -> Array:
    """Return `(row,)`: the value that many rows earlier."""
    xp = library(values)
    return xp.concat([xp.full((rows,), math.nan, dtype=values.dtype), values])[:-rows] if rows else values


def flat(values: Array) -> Array:
    """Return `(origin, everything else)`."""
    return values.reshape(-1, math.prod(values.shape[1:]))


def _running_totals(values: Array, zeros: int) -> list[Array]:
    """Return the running sum and count of what was measured in `(channel, row)`, each after that many zeros."""
    xp = library(values)
    known, start = ~xp.isnan(values), xp.zeros((values.shape[0], zeros), dtype=values.dtype)
    terms = xp.where(known, values, 0.0), xp.asarray(known, dtype=values.dtype)
    return [xp.concat([start, term], axis=1).cumsum(1) for term in terms]

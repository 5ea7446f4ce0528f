"""The distribution that a forecast's quantiles stand for.

Between two stored levels the distribution function is linear. Beyond the outer ones it has exponential tails that
continue the density at the join, and whatever falls below zero is a point mass at zero: a calm.
`quantiles` is `(..., level)` in m/s throughout, sorted, at `LEVELS`.
"""

from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

LEVELS: Floats = np.array([0.005, 0.025, *np.round(np.arange(1, 20) * 0.05, 2), 0.975, 0.995])
COLUMNS = [f"q{level:g}" for level in LEVELS]
MEDIAN = COLUMNS.index("q0.5")
NORMAL_QUANTILES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
# The mean is `quantiles @ MEAN_WEIGHTS`: each level stands for the probability nearer to it than to its neighbours.
MEAN_WEIGHTS = np.diff([0, *(LEVELS[1:] + LEVELS[:-1]) / 2, 1])

_TAIL = float(LEVELS[0])
_TINY = 1e-12


def quantile(quantiles: Floats, level: float) -> Floats:
    """Return the speed `(...)` that is not exceeded with probability `level`, which lies strictly within 0 and 1."""
    lower, upper = tail_scales(quantiles)
    if level < LEVELS[0]:
        speed = quantiles[..., 0] + lower * np.log(level / _TAIL)
    elif level > LEVELS[-1]:
        speed = quantiles[..., -1] - upper * np.log((1 - level) / _TAIL)
    else:
        k = min(int(np.searchsorted(LEVELS, level, side="right")), len(LEVELS) - 1)
        share = (level - LEVELS[k - 1]) / (LEVELS[k] - LEVELS[k - 1])
        speed = (1 - share) * quantiles[..., k - 1] + share * quantiles[..., k]
    return np.asarray(np.maximum(speed, 0.0))


def cdf(quantiles: Floats, speed: ArrayLike) -> Floats:
    """Return the probability of `speed` or less; `speed` broadcasts against `(...)`."""
    return _evaluate(quantiles, speed)[0]


def pdf(quantiles: Floats, speed: ArrayLike) -> Floats:
    """Return the density at `speed`, per m/s. Point masses, as at a calm, are not in it."""
    return _evaluate(quantiles, speed)[1]


def tail_scales(quantiles: Floats) -> tuple[Floats, Floats]:
    """Return the lower and the upper exponential tail's scale, in m/s."""
    ratio = _TAIL / (LEVELS[1] - LEVELS[0])
    lower, upper = quantiles[..., 1] - quantiles[..., 0], quantiles[..., -1] - quantiles[..., -2]
    return np.maximum(lower * ratio, _TINY), np.maximum(upper * ratio, _TINY)


def _evaluate(quantiles: Floats, speed: ArrayLike) -> tuple[Floats, Floats]:
    x = np.asarray(speed, dtype=float)
    passed = (quantiles <= x[..., None]).sum(axis=-1)
    quantiles = np.broadcast_to(quantiles, (*passed.shape, len(LEVELS)))
    k = np.clip(passed, 1, len(LEVELS) - 1)
    left, right = (np.take_along_axis(quantiles, i[..., None], axis=-1)[..., 0] for i in (k - 1, k))
    slope = (LEVELS[k] - LEVELS[k - 1]) / np.maximum(right - left, _TINY)
    lower, upper = tail_scales(quantiles)
    below = _TAIL * np.exp(np.minimum(x - quantiles[..., 0], 0) / lower)
    above = _TAIL * np.exp(np.minimum(quantiles[..., -1] - x, 0) / upper)
    cases = [np.isnan(x + left), np.broadcast_to(x < 0, passed.shape), passed == 0, passed == len(LEVELS)]
    probability = np.select(cases, [np.nan, 0.0, below, 1 - above], LEVELS[k - 1] + slope * (x - left))
    return probability, np.select(cases, [np.nan, 0.0, below / lower, above / upper], slope)

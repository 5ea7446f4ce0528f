"""Scores of the central interval that should hold the speed with probability `nominal`.

`update(quantiles, observed)` takes `(origin, lead, level)` and `(origin, lead)` in m/s.
"""

from typing import ClassVar

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from wsf.distribution import LEVELS
from wsf.errors import WsfError
from wsf.metrics.base import WithoutCalms
from wsf.metrics.quantiles import QuantileMetric


class IntervalMetric(QuantileMetric):
    """A score of the interval between the quantiles at (1 - nominal) / 2 and (1 + nominal) / 2."""

    term_count: ClassVar[int] = 1

    def __init__(self, horizon: int, nominal: float = 0.9, levels: ArrayLike = LEVELS) -> None:
        super().__init__(horizon, self.term_count)
        if not 0 < nominal < 1:
            raise WsfError(f"An interval's nominal coverage lies between 0 and 1, as 0.9 does, unlike {nominal}.")
        self.nominal = nominal
        self._set_levels(levels, [(1 - nominal) / 2, (1 + nominal) / 2])

    def _width(self, quantiles: Tensor) -> Tensor:
        lower, upper = self._at_needed(quantiles).unbind(dim=-1)
        return upper - lower

    def _outside(self, quantiles: Tensor, observed: Tensor) -> Tensor:
        """Return how far each observation lies outside its interval, m/s."""
        lower, upper = self._at_needed(quantiles).unbind(dim=-1)
        return (lower - observed).clamp(min=0) + (observed - upper).clamp(min=0)

    def _inside(self, quantiles: Tensor, observed: Tensor) -> Tensor:
        outside = self._outside(quantiles, observed)
        return torch.where(outside.isnan(), outside, outside == 0)


class Coverage(IntervalMetric):
    """The share of observations in the interval, ends included: PICP, or CP."""

    higher_is_better = None

    def terms(self, forecast: Tensor, observed: Tensor) -> Tensor:
        return self._inside(forecast, observed)


class ACE(Coverage):
    """Average coverage error: the coverage less `nominal`, as a fraction."""

    def _from_means(self, means: Tensor) -> Tensor:
        return means[:, 0] - self.nominal


class Width(IntervalMetric):
    """The interval's mean width, m/s."""

    def terms(self, forecast: Tensor, observed: Tensor) -> Tensor:
        return self._width(forecast)


class Winkler(IntervalMetric):
    """The width plus 2 / alpha times the distance by which the observation is outside, m/s; alpha = 1 - nominal."""

    def terms(self, forecast: Tensor, observed: Tensor) -> Tensor:
        return self._width(forecast) + 2 / (1 - self.nominal) * self._outside(forecast, observed)


class IntervalSharpness(Winkler):
    """IS of Wang et al. 2016, m/s: -2 alpha times the Winkler score, so nearer zero is better."""

    higher_is_better = True

    def _from_means(self, means: Tensor) -> Tensor:
        return -2 * (1 - self.nominal) * means[:, 0]


class MWP(IntervalMetric, WithoutCalms):
    """Mean of the width over the observed speed, as a fraction (Zhang et al. 2019, eq. 32)."""

    def terms(self, forecast: Tensor, observed: Tensor) -> Tensor:
        return self._width(forecast) / observed


class MC(IntervalMetric, WithoutCalms):
    """MWP over the coverage of the same observations (Zhang et al. 2019, eq. 33). NaN if none is covered."""

    term_count = 2

    def terms(self, forecast: Tensor, observed: Tensor) -> Tensor:
        return torch.stack([self._width(forecast) / observed, self._inside(forecast, observed)], dim=-1)

    def _from_means(self, means: Tensor) -> Tensor:
        return torch.where(means[:, 1] > 0, means[:, 0] / means[:, 1], torch.nan)

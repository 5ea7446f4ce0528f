"""The forecast table, and the object that `predict` returns."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from wsf import distribution
from wsf.data.series import Series
from wsf.distribution import COLUMNS, Floats
from wsf.errors import WsfError, suggestion
from wsf.forecaster.pipeline import Block

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Numbers = float | Sequence[float] | Floats


def block_table(series: Series, model: str, block: Block) -> pd.DataFrame:
    """Return one row per origin and lead: `site, model, origin, time, lead, mean`, then the quantiles."""
    count, horizon = block.mean.shape
    origins = series.times[block.origins].repeat(horizon)
    leads = np.tile(np.arange(1, horizon + 1), count)
    times = origins + leads * series.step.to_timedelta64()
    keys = pd.DataFrame({"site": series.site, "model": model, "origin": origins, "time": times, "lead": leads})
    values = np.concatenate([block.mean[..., None], block.quantiles], axis=-1).reshape(count * horizon, -1)
    return pd.concat([keys, pd.DataFrame(values, columns=["mean", *COLUMNS], copy=False)], axis=1)


class Forecast:
    """The distribution of the wind speed, in m/s, at each lead from one origin per site.

    Results are indexed by time, or by site and time if there are several sites. Where a method takes one number it
    returns a Series; given several, it returns a DataFrame with a column for each.
    """

    def __init__(self, model: str, forecasts: Sequence[tuple[Series, Block]]) -> None:
        self._model = model
        self._sites = {series.site: (series, block) for series, block in forecasts}
        self._quantiles = np.concatenate([block.quantiles[0] for _, block in forecasts])

    def __repr__(self) -> str:
        table = pd.concat([self.mean, self.interval(0.9).add_suffix(" 90%")], axis=1)
        return f"Forecast by {self._model}, in m/s\n{table.round(2)}"

    @property
    def mean(self) -> "pd.Series[float]":
        """The point forecast."""
        means = np.concatenate([block.mean[0] for _, block in self._sites.values()])
        return pd.Series(means, self._index(), name="mean")

    def to_frame(self) -> pd.DataFrame:
        """Return the forecast table: `site, model, origin, time, lead, mean, q0.005, ... q0.995`."""
        tables = [block_table(series, self._model, block) for series, block in self._sites.values()]
        return pd.concat(tables, ignore_index=True)

    def quantile(self, level: Numbers) -> "pd.Series[float] | pd.DataFrame":
        """Return the speed that is not exceeded with probability `level`."""
        _check_probability("A quantile's level", level)
        return self._each(distribution.quantile, level)

    def interval(self, coverage: float = 0.9) -> pd.DataFrame:
        """Return the columns `lower` and `upper` of the central interval that has this probability."""
        _check_probability("An interval's coverage", coverage)
        return pd.DataFrame({"lower": self.quantile((1 - coverage) / 2), "upper": self.quantile((1 + coverage) / 2)})

    def cdf(self, speed: Numbers) -> "pd.Series[float] | pd.DataFrame":
        """Return the probability of `speed` or less."""
        return self._each(distribution.cdf, speed)

    def pdf(self, speed: Numbers) -> "pd.Series[float] | pd.DataFrame":
        """Return the density at `speed`, per m/s. The probability of a calm, `cdf(0)`, is not in it."""
        return self._each(distribution.pdf, speed)

    def plot(self, site: str | None = None) -> "Figure":
        """Return a fan chart of one site, by default the first, after its latest measurements."""
        from wsf.plots.fan import fan_chart

        if site is not None and site not in self._sites:
            raise WsfError(f"The forecast has no site {site!r}.{suggestion(site, self._sites)}")
        series, block = self._sites[next(iter(self._sites)) if site is None else site]
        history = pd.DataFrame({"time": series.times, "wind_speed": series.target})
        return fan_chart(block_table(series, self._model, block), history)

    def _index(self) -> pd.Index:
        table = self.to_frame()
        return table.set_index(["site", "time"] if len(self._sites) > 1 else "time").index

    def _each(self, function: Callable[[Floats, float], Floats], at: Numbers) -> "pd.Series[float] | pd.DataFrame":
        numbers = np.asarray(at, dtype=float)
        if numbers.ndim == 0:
            return pd.Series(function(self._quantiles, float(numbers)), self._index(), name=float(numbers))
        return pd.DataFrame({float(x): function(self._quantiles, x) for x in numbers.ravel()}, self._index())


def with_recent_past(series: Series, block: Block) -> tuple[Series, Block]:
    """Keep a copy of as much of a series that ends at the block's origin as a plot shows."""
    recent = series.rows(max(len(series) - max(2 * block.mean.shape[1], 24), 0), None)
    return replace(recent, target=recent.target.copy(), covariates={}), block._replace(
        origins=np.array([len(recent) - 1])
    )


def _check_probability(what: str, value: Numbers) -> None:
    if not np.all((np.asarray(value) > 0) & (np.asarray(value) < 1)):
        raise WsfError(f"{what} must lie strictly between 0 and 1, such as 0.9; it is {value}.")

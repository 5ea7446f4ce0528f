"""A model over all the sites of a table: one pipeline each, or one for all."""

import copyreg
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import pandas as pd

from wsf.data.series import UNNAMED_SITE, Rows, Series
from wsf.data.times.parsing import format_duration
from wsf.errors import WsfError, suggestion
from wsf.forecaster.config import Config, merge, resolve
from wsf.forecaster.covariates import with_neighbours, with_weather
from wsf.forecaster.pipeline import Block, Fitted, Pipeline

# A hint compares an unknown site's name with every known one, and a table may have thousands of unknown sites.
MAX_SITES_FOR_A_HINT = 200

# Jobs and fitted models cross between processes. A config goes as plain settings, as some of its classes have no name.
copyreg.pickle(Config, lambda config: (resolve, (config.to_dict(),)))


class Model:
    """The fitted pipelines of all sites: what `Forecaster`, the backtest and the model file have in common.

    Attributes:
        pipelines: By site. With `sites.shared`, every site has the same one.
        failures: Why each site that has no pipeline could not be fitted.
        neighbours: The sites whose values are each site's inputs.
        reading: The `speed_column` and `unit` of the file that it was trained on, where known.
    """

    step: pd.Timedelta

    def __init__(self, config: Config) -> None:
        self.config = config
        self.pipelines: dict[str, Pipeline] = {}
        self.failures: dict[str, str] = {}
        self.neighbours: dict[str, list[str]] = {}
        self.reading: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A pipeline is pickled as what the model file holds of it, so it arrives on the CPU."""
        return vars(self) | {"pipelines": self.fitted()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.restore(*state["pipelines"])

    def fitted(self) -> tuple[dict[str, int], list[Fitted]]:
        """Return each site's place among the distinct pipelines, and what each of those has learnt."""
        places = {pipeline: place for place, pipeline in enumerate(dict.fromkeys(self.pipelines.values()))}
        return {site: places[own] for site, own in self.pipelines.items()}, [pipeline.fitted for pipeline in places]

    def restore(self, places: Mapping[str, int], fits: Sequence[Fitted], device: str = "cpu") -> None:
        """Undo `fitted`."""
        pipelines = [Pipeline.restore(self.config, self.horizon, fitted, device) for fitted in fits]
        self.pipelines = {site: pipelines[place] for site, place in places.items()}

    @property
    def horizon(self) -> int:
        """The number of leads."""
        return self.config.leads(self.step)

    def adopt(self, other: "Model") -> None:
        """Take on the sites of a model with the same settings."""
        self.step = other.step
        self.pipelines |= other.pipelines
        self.neighbours |= other.neighbours

    def pipeline(self, site: str, only_site: bool = False) -> Pipeline:
        """Return the pipeline for `site`.

        A shared model, or one trained without site names, serves any site; a one-site model serves any `only_site`.
        """
        if site in self.pipelines:
            return self.pipelines[site]
        if self.config.sites.shared or UNNAMED_SITE in self.pipelines or (only_site and len(self.pipelines) == 1):
            return next(iter(self.pipelines.values()))
        known = ", ".join(map(repr, islice(self.pipelines, 8))) + (", ..." if len(self.pipelines) > 8 else "")
        if site == UNNAMED_SITE:
            raise WsfError(f"The model has the sites {known}, and the data names none. Give it a site column.")
        hint = suggestion(site, self.pipelines) if len(self.pipelines) <= MAX_SITES_FOR_A_HINT else ""
        raise WsfError(f"The model has no site {site!r}; it has {known}.{hint}")

    def forecast(self, series: Series, sites: Sequence[Series], origins: Rows) -> Iterator[Block]:
        """Yield, in chunks, the forecasts from `origins`: measured rows, in rising order. `sites` has neighbours."""
        self.check_step(series.step)
        return self.pipeline(series.site).forecast(self.with_covariates(series, sites), origins)

    def with_covariates(self, series: Series, sites: Sequence[Series]) -> Series:
        """Return `series` with its neighbours and weather as covariates, if the learner reads them."""
        if (settings := self.config.covariates) is None:
            return series
        if names := self.neighbours.get(series.site):
            series = with_neighbours(series, sites, names)
        return with_weather(series, self.horizon, pd.Timedelta(settings.weather_delay))

    def check_step(self, step: pd.Timedelta) -> None:
        """Refuse data on another grid."""
        if step != self.step:
            own, other = format_duration(self.step), format_duration(step)
            fix = f"Resample it with --step {own}" if step < self.step else f"Give data at {own}"
            raise WsfError(
                f"The model was trained on a step of {own}, but the data's step is {other}. {fix}, or retrain."
            )

    def fed_live(self) -> "Model":
        """Return a look-ahead model's fitted parts behind the same decomposition of trailing windows."""
        live = Model(resolve(merge(self.config.to_dict(), {"front.lookahead": False})))
        live.adopt(self)
        live.restore(*self.fitted())
        return live

"""A model over all the sites of a table: one pipeline each, or one for all."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wsf.data.series import UNNAMED_SITE, Rows, Series, join
from wsf.data.times import format_duration
from wsf.data.writing import safe_name
from wsf.errors import WsfError, suggestion
from wsf.forecaster.config import Config, merge, resolve
from wsf.forecaster.pipeline import Block, Pipeline
from wsf.forecaster.surroundings import closest, with_neighbours, with_weather
from wsf.training.run import Run, choose_device
from wsf.training.task import check_trainable

log = logging.getLogger(__name__)


class Model:
    """What `Forecaster`, the backtest and the model file have in common. It works on `Series`.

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

    @property
    def horizon(self) -> int:
        """The number of leads."""
        return self.config.leads(self.step)

    def fit(
        self,
        sites: Sequence[Series],
        folder: Path | None = None,
        resume: bool = False,
        whole: Sequence[Series] | None = None,
        overwrite: bool = False,
    ) -> "Model":
        """Fit every site; one that cannot be fitted is reported in `failures`, unless none can.

        With `folder`, write a run folder there. `whole` is the uncut data, which only a look-ahead front gets to see.
        """
        from wsf.forecaster import run_folder, storage

        config = self.config
        self.step, self.pipelines, self.failures = sites[0].step, {}, {}
        run = Run(config.label, config.training, config.seed, choose_device(config.device))
        # Settings that do not go together are refused here, before anything is written.
        history = Pipeline(config, self.horizon).history
        trainable = []
        for series in sites:
            try:
                check_trainable(series, self.horizon)
                trainable.append(series)
            except WsfError as error:
                self._fail(series.site, error, len(sites))
        if config.surroundings and config.surroundings.neighbours:
            if len(sites) == 1:
                raise WsfError("sites.neighbours needs a table with several sites. Name its column with --site-column.")
            self.neighbours = {series.site: closest(series, sites) for series in trainable}
        uncut = {series.site: series for series in whole} if whole and config.lookahead else {}
        with run_folder.opened(folder, config, sites, resume, overwrite, run) as run:
            if config.sites.shared and len(trainable) > 1:
                shared = self._fit_sites(
                    [self.surrounded(series, sites) for series in trainable], uncut, history + self.horizon, run
                )
                self.pipelines = dict.fromkeys((series.site for series in trainable), shared)
            else:
                for series in trainable:
                    own = run.branch(safe_name(series.site), f"at {series.site}") if len(sites) > 1 else run
                    try:
                        self.pipelines[series.site] = self._fit_sites([self.surrounded(series, sites)], uncut, 1, own)
                    except WsfError as error:
                        self._fail(series.site, error, len(sites))
            if folder:
                storage.save(self, folder / run_folder.MODEL)
        return self

    def pipeline(self, site: str, only_site: bool = False) -> Pipeline:
        """Return the pipeline for `site`.

        A shared model, or one trained without site names, serves any site; a one-site model serves any `only_site`.
        """
        if site in self.pipelines:
            return self.pipelines[site]
        if self.config.sites.shared or UNNAMED_SITE in self.pipelines or (only_site and len(self.pipelines) == 1):
            return next(iter(self.pipelines.values()))
        known = ", ".join(map(repr, list(self.pipelines)[:8])) + (", ..." if len(self.pipelines) > 8 else "")
        if site == UNNAMED_SITE:
            raise WsfError(f"The model has the sites {known}, and the data names none. Give it a site column.")
        raise WsfError(f"The model has no site {site!r}; it has {known}.{suggestion(site, self.pipelines)}")

    def forecast(self, sites: Sequence[Series], site: str, origins: Rows) -> Iterator[Block]:
        """Yield, in chunks, the forecasts of `site` from `origins`: measured rows, in rising order."""
        series = next(series for series in sites if series.site == site)
        self.check_step(series.step)
        return self.pipeline(site, len(sites) == 1).forecast(self.surrounded(series, sites), origins)

    def surrounded(self, series: Series, sites: Sequence[Series]) -> Series:
        """Return `series` with its neighbours and weather as covariates, if the learner reads them."""
        if (settings := self.config.surroundings) is None:
            return series
        series = with_neighbours(series, sites, self.neighbours.get(series.site, []))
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
        live.step = self.step
        for site, fitted in self.pipelines.items():
            pipeline = live.pipelines[site] = Pipeline(live.config, self.horizon, fitted.fallback, fitted.trained_until)
            pipeline.state, pipeline.record = fitted.state, fitted.record
        return live

    def _fit_sites(self, sites: Sequence[Series], uncut: dict[str, Series], gap: int, run: Run) -> Pipeline:
        from wsf.forecaster.fitting import fit_pipeline

        seen = [uncut.get(series.site, series) for series in sites]
        usable = [full.times.isin(own.times[own.measured]) for own, full in zip(sites, seen, strict=True)]
        rows = np.concatenate([np.append(mask, np.zeros(gap, dtype=bool)) for mask in usable])[:-gap]
        return fit_pipeline(self.config, self.horizon, join(seen, gap) if len(seen) > 1 else seen[0], rows, run)

    def _fail(self, site: str, error: WsfError, sites: int) -> None:
        if sites == 1:
            raise error
        self.failures[site] = str(error)
        if len(self.failures) == sites:
            raise WsfError(f"No site could be fitted. At {site!r}: {error}") from error
        log.warning("%s has no model for the site %r: %s", self.config.label, site, error)

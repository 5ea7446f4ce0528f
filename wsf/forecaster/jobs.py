"""Fitting a table's sites as independent jobs, and keeping each as it finishes."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from wsf.data.series import Series, join
from wsf.data.writing import safe_name
from wsf.errors import WsfError
from wsf.fit_context import FitContext, FitSettings, choose_device
from wsf.fleet.pool import Pool, cause
from wsf.forecaster import run_folder, storage
from wsf.forecaster.config import Config
from wsf.forecaster.covariates import closest
from wsf.forecaster.model import Model
from wsf.forecaster.pipeline import Pipeline
from wsf.progress import progress
from wsf.splits import check_trainable

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class FitJob:
    """One pipeline's fit: to one site, or with `sites.shared` to several.

    Attributes:
        others: The neighbours that are not among `sites`.
        whole: The sites uncut, which only a look-ahead front gets to see.
        one_of_many: Whether the run has other jobs, so that this one needs folders of its own.
        place: The run folder, relative to the folder that the job is given.
    """

    config: Config
    sites: Sequence[Series]
    neighbours: Mapping[str, list[str]] = field(default_factory=dict)
    others: Sequence[Series] = ()
    whole: Sequence[Series] = ()
    one_of_many: bool = False
    place: Path = Path()

    @property
    def name(self) -> str:
        return f"{self.config.label} at {self.sites[0].site}" if self.one_of_many else self.config.label

    @property
    def device(self) -> str:
        return self.config.device

    @property
    def checkpoints(self) -> list[Path]:
        return [self._own(run_folder.CHECKPOINTS)]

    def __call__(self, folder: Path | None) -> Model:
        from wsf.forecaster.fitting import fit_pipeline  # slow to import, and a driver of workers does not need it

        config, model = self.config, Model(self.config)
        model.step, model.neighbours = self.sites[0].step, dict(self.neighbours)
        run = FitContext(self.name, config.training, config.seed, choose_device(config.device))
        if folder:
            run = replace(run, checkpoints=folder / self.checkpoints[0], logs=folder / self._own(run_folder.LOGS))
        known = [*self.sites, *self.others]
        seen = self.whole if self.whole and config.lookahead else [model.with_covariates(s, known) for s in self.sites]
        gap = Pipeline(config, model.horizon).lookback + model.horizon if len(seen) > 1 else 1
        usable = [full.times.isin(own.times[own.measured]) for own, full in zip(self.sites, seen, strict=True)]
        rows = np.concatenate([np.append(mask, np.zeros(gap, dtype=bool)) for mask in usable])[:-gap]
        pipeline = fit_pipeline(config, model.horizon, join(seen, gap) if len(seen) > 1 else seen[0], rows, run)
        model.pipelines = dict.fromkeys((series.site for series in self.sites), pipeline)
        return model

    def _own(self, section: str) -> Path:
        return self.place / section / (safe_name(self.sites[0].site) if self.one_of_many else "")


def check_settings(config: Config, horizon: int, pool: Pool) -> None:
    """Refuse settings that do not go together, or not with this machine or pool."""
    if not pool.remote:
        choose_device(config.device)
    if isinstance(config.training, FitSettings):
        pool.check(config.training.devices)
    _ = Pipeline(config, horizon).lookback


def wants_neighbours(config: Config, sites: int) -> bool:
    wanted = config.covariates is not None and config.covariates.neighbours
    if wanted and sites == 1:
        raise WsfError("sites.neighbours needs a table with several sites. Name its column with --site-column.")
    return wanted


def for_jobs(config: Config) -> Config:
    """Leave out the list of files, which may have an entry for every site."""
    return replace(config, data={})


def counting(label: str, total: int) -> AbstractContextManager[Callable[..., None]]:
    """Show progress, if there is more than one thing to count."""
    return progress(label, total) if total > 1 else nullcontext(lambda: None)


def fit_sites(
    model: Model, sites: Sequence[Series], folder: Path | None, resume: bool, overwrite: bool, pool: Pool
) -> None:
    """Carry out `Model.fit`."""
    check_settings(model.config, model.horizon, pool)
    trainable = []
    for series in sites:
        try:
            check_trainable(series, model.horizon)
            trainable.append(series)
        except WsfError as error:
            _fail(model, series.site, error, len(sites))
    shared = model.config.sites.shared and len(trainable) > 1
    groups = [trainable] if shared else [[series] for series in trainable]
    one_of_many = len(sites) > 1 and not shared
    with_neighbours = wants_neighbours(model.config, len(sites))
    config, by_name = for_jobs(model.config), {series.site: series for series in sites}

    def jobs(missing: Sequence[Sequence[Series]]) -> Iterator[FitJob]:
        for group in missing:
            neighbours = {series.site: closest(series, sites) for series in group} if with_neighbours else {}
            others = {name: by_name[name] for names in neighbours.values() for name in names if name not in neighbours}
            yield FitJob(config, group, neighbours, list(others.values()), one_of_many=one_of_many)

    with run_folder.opened(folder, model.config, sites, resume, overwrite):
        if folder and one_of_many:
            groups = [group for group in groups if not _adopt_finished(model, folder, group[0].site)]
            if model.pipelines:
                log.info("%s: %d of %d sites kept from the earlier run", config.label, len(model.pipelines), len(sites))
        with (
            closing(pool.run(jobs(groups), folder)) as results,
            counting(f"{config.label}, site", len(groups)) as advance,
        ):
            for job, result in results:
                if isinstance(result, Exception):
                    _fail(model, job.sites[0].site, result, len(sites) if one_of_many else 1)
                else:
                    if folder and one_of_many:
                        storage.save(result, folder / run_folder.finished(job.sites[0].site))
                    model.adopt(result)
                advance()
        # Jobs end in any order, and the model must not show which.
        model.pipelines = {site: model.pipelines[site] for site in by_name if site in model.pipelines}
        model.neighbours = {site: model.neighbours[site] for site in by_name if site in model.neighbours}
        model.failures = {site: model.failures[site] for site in by_name if site in model.failures}
        if folder:
            storage.save(model, folder / run_folder.MODEL)


def _adopt_finished(model: Model, folder: Path, site: str) -> bool:
    """Take the site's model from an earlier run, unless this one may train it for longer."""
    if not (file := folder / run_folder.finished(site)).exists():
        return False
    try:
        kept = storage.load(file)
    except WsfError:
        log.warning("%s is damaged, so the site %r is fitted again.", file, site)
        return False
    if getattr(kept.config.training, "max_epochs", 0) < getattr(model.config.training, "max_epochs", 0):
        return False
    model.adopt(kept)
    return True


def _fail(model: Model, site: str, error: Exception, sites: int) -> None:
    if sites == 1:
        raise error
    model.failures[site] = cause(error)
    if len(model.failures) == sites:
        if not isinstance(error, WsfError):
            raise error
        raise WsfError(f"No site could be fitted. At {site!r}: {error}") from error
    log.warning("%s has no model for the site %r: %s", model.config.label, site, cause(error))

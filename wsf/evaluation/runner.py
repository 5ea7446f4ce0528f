"""Fitting every model of a plan on the same folds, and scoring it on the same origins."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

from wsf.data.series import Series
from wsf.errors import WsfError
from wsf.evaluation.comparison import Comparison
from wsf.evaluation.design import Fold, cases_of, lay_out, refits
from wsf.evaluation.folder import BacktestFolder
from wsf.evaluation.outcome import Outcome
from wsf.evaluation.plan import REFERENCE, Entry, Plan
from wsf.evaluation.recorder import Recorder, blocks_of, forecast_table
from wsf.forecaster.config import Config
from wsf.forecaster.model import Model
from wsf.forecaster.pipeline import Pipeline
from wsf.forecaster.run_folder import data_fingerprint
from wsf.progress import progress
from wsf.training.run import TrainingSettings, choose_device

log = logging.getLogger(__name__)


class Runner:
    """Making one checks all that can be checked without training, and writes nothing."""

    def __init__(self, sites: Sequence[Series], plan: Plan, folder: BacktestFolder | None) -> None:
        self.sites, self.plan, self.folder = sites, plan, folder
        folds = lay_out(sites, plan.design)
        horizons = {plan.reference.config.leads(fold.sites[0].step) for fold in folds}
        if len(horizons) > 1:
            raise WsfError("With several steps to thin to, give the horizon as a number of steps, such as 1.")
        self.horizon = horizons.pop()
        for entry in plan.entries:
            choose_device(entry.config.device)
            _ = Pipeline(entry.config, self.horizon).history  # refuses settings that do not go together
        self.folds = _usable(folds, plan.reference)
        self.cases = cases_of(self.folds)
        if not any(np.isfinite(case.observed(case.origins, self.horizon)).any() for case in self.cases):
            raise WsfError(
                "No forecast in the test period has a measurement to be scored against. Choose a longer one."
            )
        self._refits = {
            entry.label: [refits(fold, entry.refit_every, entry.train_last) for fold in self.folds]
            for entry in plan.entries
        }
        self._fits: dict[str, list[tuple[Model, Fold]]] = {}

    def run(self, overwrite: bool = False) -> Comparison:
        """Backtest each model. One that fails is reported and left out, unless all that were asked for do."""
        plan = self.plan
        if self.folder:
            self.folder.open(plan, data_fingerprint(self.sites), self.folds, self.horizon, overwrite)
        outcomes: dict[str, Outcome] = {}
        errors: dict[str, Exception] = {}
        for entry in plan.entries:
            try:
                outcomes |= {outcome.label: outcome for outcome in self._kept(entry) or self._backtest(entry)}
            except Exception as error:
                errors[entry.label] = error
                if entry.label == REFERENCE or len(errors) == len(plan.entries) - (not plan.reference_asked):
                    if isinstance(error, WsfError):
                        raise WsfError(f"{entry.label} failed. {error}") from error
                    raise
                log.warning("%s failed, and the others go on. %s", entry.label, _cause(error))
        if self.folder:
            self.folder.gather(list(outcomes))
        self._fits = {label: fits for label, fits in self._fits.items() if label in outcomes}
        failures = {label: _cause(error) for label, error in errors.items()}
        return Comparison(self.cases, self.horizon, plan.design, outcomes, failures)

    def forecasts(self) -> pd.DataFrame:
        """Read the forecasts, or with no folder make them again: the fits take far less memory than they do."""
        if self.folder:
            return self.folder.forecasts()
        return pd.concat(self._tables(), ignore_index=True)

    def _tables(self) -> Iterator[pd.DataFrame]:
        for label, fits in self._fits.items():
            for model, fold in fits:
                yield from (forecast_table(label, *found) for found in blocks_of(model, fold, self.horizon))

    def _kept(self, entry: Entry) -> list[Outcome]:
        outcomes = self.folder.finished(entry) if self.folder else []
        if outcomes:
            log.info("%s: kept from the earlier run", entry.label)
        return outcomes

    def _backtest(self, entry: Entry) -> list[Outcome]:
        if isinstance(entry.config.training, TrainingSettings):
            import_module("wsf.training.loop")  # or Lightning's import would count as the first network's training
        count = entry.repeats * sum(map(len, self._refits[entry.label]))
        log.info("%s: fitting%s", entry.label, f" {count} times" if count > 1 else "")
        with ExitStack() as stack:
            sinks = {
                label: stack.enter_context(self.folder.receiving(label)) if self.folder else None
                for label in entry.labels
            }
            recorders = [Recorder(label, self.cases, self.horizon, sink) for label, sink in sinks.items()]
            done = stack.enter_context(progress(f"{entry.label}, fit", count)) if count > 1 else None
            for model, fold in self._fitted(entry):
                for recorder in recorders:
                    own = model if recorder.label == entry.label else model.fed_live()
                    with progress(f"{recorder.label}, origin", sum(len(c.origins) for c in fold.cases)) as advance:
                        recorder.add(own, fold, advance)
                    if not self.folder and model.config.seed == entry.config.seed:
                        self._fits.setdefault(recorder.label, []).append((own, fold))
                if done:
                    done()
        outcomes = [recorder.outcome() for recorder in recorders]
        if self.folder:
            for outcome in outcomes:
                self.folder.keep(outcome)
        return outcomes

    def _fitted(self, entry: Entry) -> Iterator[tuple[Model, Fold]]:
        """Yield every fit, seed after seed. Of the first seed's refits, the last gets the run folder."""
        for config in entry.seeded():
            for folds in self._refits[entry.label]:
                model = None
                for fold in folds:
                    saved = config.seed == entry.config.seed and fold is folds[-1]
                    place = self.folder.run(entry.label) / fold.folder if self.folder and saved else None
                    model = _fit(entry.label, config, fold, place, earlier=model)
                    yield model, fold


def _fit(label: str, config: Config, fold: Fold, place: Path | None, earlier: Model | None) -> Model:
    """Fit on the fold. Where a refit is not possible, as after a long gap, the site's `earlier` fit stays in use."""
    model, causes = Model(config), {}
    try:
        causes = model.fit(fold.training(), place, resume=place is not None, whole=fold.sites).failures
    except WsfError as error:
        if earlier is None:
            raise
        causes = {series.site: str(error) for series in fold.sites}
    for site, cause in causes.items():
        if earlier is None:
            raise WsfError(f"All models are scored on the same sites, and it has no fit at {site!r}. {cause}")
        log.warning("%s keeps its earlier fit at %s, as it cannot be refitted. %s", label, fold.stop, cause)
        model.pipelines[site], model.neighbours[site] = earlier.pipelines[site], earlier.neighbours.get(site, [])
    return model


def _usable(folds: list[Fold], reference: Entry) -> list[Fold]:
    """Leave out, for all models alike, the sites, steps and seasons on which not even persistence can be fitted."""
    usable, faults = [], []
    for fold in folds:
        cases = []
        for case, training in zip(fold.cases, refits(fold, None, reference.train_last)[0].training(), strict=True):
            try:
                Model(reference.config).fit([training])
                cases.append(case)
            except WsfError as error:
                faults.append((f"{fold.season} at {case.name!r}" if fold.season else repr(case.name), error))
        if cases:
            usable.append(replace(fold, cases=cases))
    if not usable:
        raise faults[0][1]
    for where, fault in faults:
        log.warning("%s is left out. %s", where, fault)
    return usable


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, WsfError) else f"{type(error).__name__}: {error}"

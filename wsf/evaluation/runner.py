"""Fitting every model of a plan on the same folds, and scoring it on the same origins."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd

from wsf.data.series import Series
from wsf.errors import WsfError
from wsf.evaluation.comparison import Comparison
from wsf.evaluation.design import Fold, cases_of, lay_out, refits
from wsf.evaluation.folder import BacktestFolder
from wsf.evaluation.outcome import Outcome, combine
from wsf.evaluation.plan import REFERENCE, Entry, Plan
from wsf.evaluation.recorder import blocks_of, forecast_table
from wsf.evaluation.schedule import Schedule
from wsf.evaluation.showcase import SITES_DRAWN
from wsf.evaluation.trial import Slot, Trial, TrialResult
from wsf.fleet.pool import Pool, cause
from wsf.forecaster import run_folder, storage
from wsf.forecaster.jobs import check_settings, counting
from wsf.forecaster.model import Model

log = logging.getLogger(__name__)


class Runner:
    """Making one checks all that can be checked without training, and writes nothing."""

    def __init__(self, sites: Sequence[Series], plan: Plan, folder: BacktestFolder | None, pool: Pool) -> None:
        self.sites, self.plan, self.folder, self.pool = sites, plan, folder, pool
        folds = lay_out(sites, plan.design)
        horizons = {plan.reference.config.leads(fold.sites[0].step) for fold in folds}
        if len(horizons) > 1:
            raise WsfError("With several steps to thin to, give the horizon as a number of steps, such as 1.")
        self.horizon = horizons.pop()
        for entry in plan.entries:
            check_settings(entry.config, self.horizon, pool)
        self.folds = _usable(folds, plan.reference)
        self.cases = cases_of(self.folds)
        if not any(np.isfinite(case.observed(case.origins, self.horizon)).any() for case in self.cases):
            raise WsfError(
                "No forecast in the test period has a measurement to be scored against. Choose a longer one."
            )
        self._schedules = {e.label: Schedule(e, self.folds, self.cases, self.horizon) for e in plan.entries}
        self._results: dict[Slot, TrialResult] = {}  # with a folder they are in it, not here
        self._done: set[Slot] = set()
        self._errors: dict[str, dict[str, str]] = {entry.label: {} for entry in plan.entries}

    def run(self, overwrite: bool = False) -> Comparison:
        """Backtest each model. What fails is reported and left out, unless all models that were asked for do.

        A model that fails at most sites is left out. Any other failure leaves its site out, for all models alike.
        """
        if self.folder:
            self.folder.open(self.plan, run_folder.data_fingerprint(self.sites), self.folds, self.horizon, overwrite)
        missing = {label: self._missing(schedule) for label, schedule in self._schedules.items()}
        with (
            closing(self.pool.run(self._trials(missing), self.folder.path if self.folder else None)) as results,
            counting("backtest", sum(map(len, missing.values()))) as advance,
        ):
            for trial, result in results:
                if isinstance(result, Exception):
                    self._note_failure(trial, result)
                else:
                    self._keep(trial, result)
                advance()
        if self.folder:
            for schedule in self._surviving():
                self._complete_runs(schedule, self.folder)
            self.folder.gather([slot.part(label) for _, label, slot in self._shown()])
        return self._comparison()

    def forecasts(self) -> pd.DataFrame:
        """Read the forecasts, or with no folder make them again: the fits take far less memory than they do."""
        if self.folder:
            return self.folder.forecasts()
        return pd.concat(self._tables(), ignore_index=True)

    def _tables(self) -> Iterator[pd.DataFrame]:
        for schedule, label, slot in self._shown():
            trial = schedule.trial(slot)
            for turn, model in zip(trial.turns, self._results[slot].models, strict=True):
                assert model is not None
                for found in blocks_of(trial.scored_as(label, model), turn.fold, turn.others, self.horizon):
                    yield forecast_table(label, *found)

    def _missing(self, schedule: Schedule) -> list[Slot]:
        """Return the model's jobs that no earlier run has finished."""
        if folder := self.folder:
            for slot in schedule.slots:
                if all(folder.finished(slot.part(label), slot.shown) for label in schedule.entry.labels):
                    self._done.add(slot)
        missing = [slot for slot in schedule.slots if slot not in self._done]
        if kept := len(schedule.slots) - len(missing):
            count = f"{kept} of {len(schedule.slots)} jobs " if missing else ""
            log.info("%s: %skept from the earlier run", schedule.entry.label, count)
        return missing

    def _trials(self, missing: dict[str, list[Slot]]) -> Iterator[Trial]:
        for label, slots in missing.items():
            schedule = self._schedules[label]
            if slots:
                count = sum(map(schedule.fits, slots))
                log.info("%s: fitting%s", label, f" {count} times" if count > 1 else "")
            if self.folder and any(slot.shown for slot in slots):
                for place, fold in schedule.runs():
                    run_folder.describe(self.folder.path / place, schedule.entry.config, fold.training())
                    (self.folder.path / place / run_folder.MODEL).unlink(missing_ok=True)
            for slot in slots:
                if not self._failed(label) and slot.case not in self._errors[label]:
                    yield schedule.trial(slot)

    def _keep(self, trial: Trial, result: TrialResult) -> None:
        self._done.add(trial.slot)
        if not self.folder:
            self._results[trial.slot] = result
            return
        for turn, model in zip(trial.turns, result.models, strict=True):
            if model and turn.place:
                storage.save(model, self.folder.path / turn.place / run_folder.finished(turn.fold.sites[0].site))
        for outcome in result.outcomes:
            self.folder.keep(trial.slot.part(outcome.label), outcome)

    def _note_failure(self, trial: Trial, error: Exception) -> None:
        label = trial.slot.label
        if self._failed(label):  # it was already under way when its model was given up
            return
        for case in trial.cases:
            self._errors[label].setdefault(case.name, cause(error))
        if not self._failed(label):
            log.warning("%s failed, and the others go on. %s", trial.name, cause(error))
            return
        if self.folder:
            for own in trial.labels:
                self.folder.mark(own, failed=True)
        if label == REFERENCE or len(self._surviving()) == (not self.plan.reference_asked):
            if isinstance(error, WsfError):
                raise WsfError(f"{label} failed. {error}") from error
            raise error
        log.warning("%s failed, and the others go on. %s", label, cause(error))

    def _failed(self, label: str) -> bool:
        return 2 * len(self._errors[label]) > len(self.cases)

    def _surviving(self) -> list[Schedule]:
        return [schedule for label, schedule in self._schedules.items() if not self._failed(label)]

    def _shown(self) -> Iterator[tuple[Schedule, str, Slot]]:
        """Yield the finished jobs whose forecasts are kept, in the order of the forecast table."""
        for schedule in self._surviving():
            for label in schedule.entry.labels:
                yield from ((schedule, label, slot) for slot in schedule.slots if slot.shown and slot in self._done)

    def _complete_runs(self, schedule: Schedule, folder: BacktestFolder) -> None:
        """Join the sites' models into each run folder's model file."""
        for label in schedule.entry.labels:
            folder.mark(label, failed=False)
        for place, fold in schedule.runs():
            if not (target := folder.path / place / run_folder.MODEL).exists():
                model = Model(schedule.entry.config)
                for series in fold.sites:
                    if (file := folder.path / place / run_folder.finished(series.site)).exists():
                        model.adopt(storage.load(file))
                if model.pipelines:
                    storage.save(model, target)

    def _comparison(self) -> Comparison:
        failures, lost = {}, set()
        for label, errors in self._errors.items():
            names = [case.name for case in self.cases if case.name in errors]
            if self._failed(label):
                failures[label] = errors[names[0]]
            else:
                lost.update(names)
                failures |= {f"{label} at {n!r}": f"{errors[n]} No model is scored there." for n in names}
        cases = [case for case in self.cases if case.name not in lost]
        if not cases:
            where, why = next(iter(failures.items()))
            raise WsfError(f"No site is left at which every model works, so backtest them apart. {where} failed. {why}")
        names = [case.name for case in cases]
        outcomes = {}
        for schedule in self._surviving():
            slots = [slot for slot in schedule.slots if slot in self._done and slot.case not in lost]
            for label in schedule.entry.labels:
                parts = [(schedule.names(slot), self._outcome(slot, label, names[:SITES_DRAWN])) for slot in slots]
                outcomes[label] = combine(parts, names)
        return Comparison(cases, self.horizon, self.plan.design, outcomes, failures)

    def _outcome(self, slot: Slot, label: str, drawn: Sequence[str]) -> Outcome:
        if self.folder:
            return Outcome.load(self.folder.path / slot.part(label), slot.case is None or slot.case in drawn)
        return next(outcome for outcome in self._results[slot].outcomes if outcome.label == label)


def _usable(folds: list[Fold], reference: Entry) -> list[Fold]:
    """Leave out, for all models alike, the sites, steps and seasons on which not even persistence can be fitted."""
    usable, faults, config = [], [], replace(reference.config, device="cpu", data={})
    for fold in folds:
        cases = []
        for case, training in zip(fold.cases, refits(fold, None, reference.train_last)[0].training(), strict=True):
            try:
                Model(config).fit([training])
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
